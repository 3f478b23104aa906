set -eo pipefail
shared=(-o ControlMaster=auto -o ControlPersist=60 -o ControlPath=socket server.example)
for _ in 1 2 3; do ssh -n "${shared[@]}" printenv SSH_CLIENT; done | uniq | wc -l
ssh -t "${shared[@]}" 'stty size'
stat -c '%F %a' socket
ssh -O exit "${shared[@]}"
while [ -e socket ]; do sleep 0.05; done
exit 42
