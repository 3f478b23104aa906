set -eo pipefail
mkfifo pipe
ln pipe second
echo through >second & cat pipe
wait
rm pipe second
flock lock flock -n lock true || echo locked
cat <(echo substituted)
echo 'by name' >/dev/stderr
install -m 755 /bin/echo echo
./echo copied
/usr/bin/python3 -c '
import multiprocessing, sqlite3
with multiprocessing.Pool(2) as pool: print(pool.map(abs, [-1, -2]))
db = sqlite3.connect("db"); db.executescript("pragma journal_mode=wal; create table t(n); insert into t values (1)"); db.close()'
exit 42
