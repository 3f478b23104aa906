set -eo pipefail
redis=(redis-cli -h server.example)
"${redis[@]}" del list >/dev/null
seq -f 'rpush list %g' 20000 | "${redis[@]}" --pipe
"${redis[@]}" lrange list 0 -1 | cksum
"${redis[@]}" blpop nothing 0.1
exit 42
