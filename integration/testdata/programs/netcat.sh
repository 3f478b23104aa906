set -eo pipefail
for _ in 1 2 3; do printf 'GET / HTTP/1.0\r\n\r\n' | nc -N server.example 80 | tail -n 1; done
nc -zv -4 server.example 1 2>&1 | grep -o 'refused' || true
nc -l 127.0.0.1 9000 >received </dev/null &
until seq 100000 | nc -N 127.0.0.1 9000; do sleep 0.05; done
wait
ssh server.example "nc -lu -W 1 9000 >$THERE/datagram" </dev/null &
until [ -z "$(jobs -r)" ]; do echo hello | nc -4u -q 0 server.example 9000 || true; sleep 0.05; done
exit 42
