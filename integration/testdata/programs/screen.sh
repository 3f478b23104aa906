set -eo pipefail
export SCREENDIR=$PWD/sockets
mkdir -m 700 sockets
screen -c /dev/null sh -c 'stty size >size' >/dev/null
screen -c /dev/null -dmS job sh -c 'read -r line; echo "$line" >typed; read -r line; screen -X quit'
until screen -S job -X stuff 'hello\n' >/dev/null; do sleep 0.05; done
until [ -s typed ]; do sleep 0.05; done
(until screen -ls | grep -q Attached; do sleep 0.05; done; screen -S job -X stuff '\n') &
screen -r job >/dev/null
rm -r sockets
exit 42
