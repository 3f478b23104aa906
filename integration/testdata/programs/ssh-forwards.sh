set -eo pipefail
ssh -fNM -S socket -o ExitOnForwardFailure=yes -L 8080:127.0.0.1:80 -L "$PWD/web:127.0.0.1:80" -D 1080 server.example
curl -fsS 127.0.0.1:8080 | cksum
curl -fsS --unix-socket web server.example | cksum
curl -fsS --socks5-hostname 127.0.0.1:1080 127.0.0.1 | cksum
ssh -R "$THERE/back:127.0.0.1:8080" server.example "curl -fsS --unix-socket $THERE/back localhost >$THERE/page; rm $THERE/back"
ssh -S socket -O exit server.example
rm web
while [ -e socket ]; do sleep 0.05; done
exit 42
