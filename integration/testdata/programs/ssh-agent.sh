set -eo pipefail
ssh-agent sh -ec 'ssh-add -q ~/.ssh/user; ssh -A -o IdentityFile=none server.example ssh-add -L | cut -d " " -f 1'
exit 42
