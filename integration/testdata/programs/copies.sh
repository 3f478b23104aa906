set -eo pipefail
mkdir -p tree/deep
seq 300000 >tree/deep/numbers
ln -s deep/numbers tree/link
ln tree/deep/numbers tree/same
scp -qOp tree/same "server.example:$THERE/old"
scp -qrp tree/deep "server.example:$THERE"
rsync -aHz tree "server.example:$THERE"
sed -i s/1000/thousand/ tree/deep/numbers
rsync -aHc --inplace tree "server.example:$THERE"
rsync -aH "server.example:$THERE/tree/" back
printf '%s\n' "cd $THERE" 'get old fetched' | sftp -qb - server.example >/dev/null
tar c tree | ssh server.example "tar t | sort >$THERE/list"
exit 42
