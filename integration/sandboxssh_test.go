//go:build integration

package integration

import (
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"
)

// hashOfSecret is what `openssl passwd -5 -salt test secret` prints.
const hashOfSecret = "$5$test$WWrwa4obi8ax3SJ0b/3aylCurOaJAsIBh2K09KObHWA"

// serveSSH runs sshd for the user nobody, and leaves in dir that user's key,
// named user, and a file known_hosts. Its port 2222 takes the password "secret" instead, and has no uto-stack.
func (h *host) serveSSH(dir, ipv4, ipv6 string) {
	h.t.Helper()
	path := func(name string) string { return filepath.Join(dir, name) }
	for _, key := range []string{"host", "user"} {
		h.Run("ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", path(key))
	}
	hostKey, err := os.ReadFile(path("host.pub"))
	check(h.t, err)
	check(h.t, os.WriteFile(path("known_hosts"), append([]byte("* "), hostKey...), 0o600))
	// The server sees the account with a shell.
	check(h.t, os.WriteFile(path("passwd"), []byte("root:*:0:0::/:/bin/sh\nsshd:*:1:1::/:/bin/false\nnobody:x:65534:65534::/:/bin/sh\n"), 0o600))
	check(h.t, os.WriteFile(path("shadow"), []byte("nobody:"+hashOfSecret+":::::::\n"), 0o600))
	check(h.t, os.WriteFile(path("sshd_config"), []byte("Port 22\nPort 2222\nMatch LocalPort 22\nSetEnv PATH=/usr/bin:/bin:"+filepath.Dir(binary)+
		"\nAuthenticationMethods publickey\nMatch LocalPort 2222\nAuthenticationMethods password\n"), 0o600))
	h.Run("chmod", "a+r", path("known_hosts"), path("passwd"), path("user.pub"))

	h.daemon(h.Command("unshare", "--mount", "--pid", "--kill-child", "sh", "-ec", `mount --bind "$0/passwd" /etc/passwd; mount --bind "$0/shadow" /etc/shadow
		mount -t tmpfs -o mode=755 tmpfs /run; mkdir /run/sshd
		exec /usr/sbin/sshd -D -e -f "$0/sshd_config" -h "$0/host" -o "AuthorizedKeysFile $0/user.pub" \
			-o "StrictModes no" -o "Subsystem sftp internal-sftp" -o "PidFile none" -o "ListenAddress $1" -o "ListenAddress $2"`, dir, ipv4, ipv6), "listening on "+ipv4+" port 22.")
}

func TestSSHWithAnAgentKeepsItsSessionThroughALapse(t *testing.T) {
	t.Parallel()
	const nobody = 65534
	l := newLaptop(t)
	dir := tempDirIn(t, filepath.Dir(binary))
	check(t, os.Chown(dir, nobody, nobody))
	path := func(name string) string { return filepath.Join(dir, name) }
	l.server.serveSSH(dir, serverIPv4, serverIPv6)
	agent := l.Command("ssh-agent", "-D", "-a", path("agent"))
	agent.SysProcAttr.Credential = &syscall.Credential{Uid: nobody, Gid: nobody}
	l.daemon(agent, "Agent pid")
	l.Run("env", "SSH_AUTH_SOCK="+path("agent"), "ssh-add", path("user"))
	check(t, os.Remove(path("user")))

	ssh := func(flags, server string) *exec.Cmd {
		cmd := l.sandbox("--user nobody "+flags, "ssh", "-F", "none", "-o", "BatchMode yes", "-o", "UserKnownHostsFile "+path("known_hosts"),
			server, "id -un; until [ -e "+path(server)+" ]; do sleep 0.1; done; echo back; cat")
		cmd.Env = append(os.Environ(), "SSH_AUTH_SOCK="+path("agent"))
		return cmd
	}
	if stderr, _ := l.Finish(ssh("", serverIPv4)); !strings.Contains(stderr, "Permission denied (publickey)") {
		t.Errorf("without its agent, ssh said %q, want that it is denied", stderr)
	}
	for _, server := range []string{serverIPv4, serverIPv6} {
		cmd := ssh("--socket "+path("agent"), server)
		typed, err := cmd.StdinPipe()
		check(t, err)
		shown := l.launch(cmd)
		user, _ := shown.ReadString('\n')
		l.IP(leaveNetwork)
		time.Sleep(lapseTime)
		l.IP(joinNetwork)
		check(t, os.WriteFile(path(server), nil, 0o600)) // the server speaks first
		back, _ := shown.ReadString('\n')
		_, err = fmt.Fprintln(typed, "typed")
		check(t, err)
		check(t, typed.Close())
		echo, _ := io.ReadAll(shown)
		if got, want := user+back+string(echo), "nobody\nback\ntyped\n"; got != want || exitCodeOf(cmd) != 0 {
			t.Errorf("the session with %s showed %q and ended with %v, want %q", server, got, cmd.ProcessState, want)
		}
	}
}
