set -eo pipefail
seq 1000000 >numbers
for family in 4 6; do curl -fsS$family server.example | cksum; done
curl -fsST numbers "server.example/${THERE##*/}/" | cksum
curl -fsSZ --no-progress-meter -o 'page#1' 'server.example/[1-20]'
curl -s server.example:1 || echo "status $?"
curl -s nothing.example || echo "status $?"
exit 42
