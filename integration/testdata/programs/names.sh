set -eo pipefail
dig +short server.example A server.example AAAA
dig +short @10.77.2.2 server.example
dig nothing.example | grep -o 'status: [A-Z]*'
dig +tries=1 -p 1 @10.77.2.2 server.example | grep -o 'connection refused' || true
getent ahosts server.example | sort
getent ahostsv4 localhost
exit 42
