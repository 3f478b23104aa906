set -eo pipefail
ssh -t server.example 'stty size; test -t 0 && echo "$TERM"'
ssh server.example 'echo trouble >&2; exit 7' || echo "status $?"
seq 100000 | ssh -6 -o AddressFamily=inet6 server.example "cat >$THERE/numbers"
ssh -p 1 server.example || echo "status $?"
exit 42
