set -eo pipefail
for family in 4 6; do ping -$family -c 3 -i 0.2 -s 1000 -p a5 server.example | grep -oE '^[0-9]+ bytes|icmp_seq=[0-9]+|wrong.*|DUP|BAD|[0-9]+ received'; done
exit 42
