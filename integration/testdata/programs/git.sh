set -eo pipefail
export GIT_{AUTHOR,COMMITTER}_{NAME=me,EMAIL=me@example,DATE=2001-02-03T04:05:06Z} GIT_PAGER=cat
ssh server.example "git init -q -b main $THERE; git -C $THERE config receive.denyCurrentBranch updateInstead"
git init -q -b main first
seq 100000 >first/numbers
git -C first add .
git -C first commit -qm 'Count'
git -C first push -q "server.example:$THERE" main
git clone -q "server.example:$THERE" second
git -C second gc -q
git -C second fsck --no-progress
git -C second log
exit 42
