set -eo pipefail
eval "$(ssh-agent -s)" >/dev/null
ssh-add -q ~/.ssh/user
ssh -A -o IdentityFile=none server.example ssh-add -L | cut -d ' ' -f 1
ssh-agent -k >/dev/null
exit 42
