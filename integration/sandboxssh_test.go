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

// daemon runs a command until the test ends, and returns once it has printed text.
func (h *host) daemon(cmd *exec.Cmd, text string) {
	h.t.Helper()
	log, err := os.Create(filepath.Join(h.t.TempDir(), "log"))
	check(h.t, err)
	logged := func() string { all, _ := os.ReadFile(log.Name()); return string(all) }
	cmd.Stdout, cmd.Stderr = log, log
	check(h.t, h.do(cmd.Start))
	h.t.Cleanup(func() {
		_, _, _ = cmd.Process.Kill(), cmd.Wait(), log.Close()
		if h.t.Failed() {
			h.t.Logf("%v:\n%s", cmd, logged())
		}
	})
	eventually(h.t, cmd.String()+" is ready", func() bool { return strings.Contains(logged(), text) })
}

// serveSSH runs sshd for the user nobody, and leaves in dir that user's key,
// named user, and a file known_hosts.
func (h *host) serveSSH(dir, ipv4, ipv6 string) {
	h.t.Helper()
	path := func(name string) string { return filepath.Join(dir, name) }
	for _, key := range []string{"host", "user"} {
		h.run("ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", path(key))
	}
	hostKey, err := os.ReadFile(path("host.pub"))
	check(h.t, err)
	check(h.t, os.WriteFile(path("known_hosts"), append([]byte("* "), hostKey...), 0o600))
	// The server sees the account with a shell.
	check(h.t, os.WriteFile(path("passwd"), []byte("root:*:0:0::/:/bin/sh\nsshd:*:1:1::/:/bin/false\nnobody:*:65534:65534::/:/bin/sh\n"), 0o600))
	h.run("chmod", "a+r", path("known_hosts"), path("passwd"), path("user.pub"))

	h.daemon(h.command("unshare", "--mount", "--pid", "--kill-child", "sh", "-ec", `mount --bind "$0/passwd" /etc/passwd
		mount -t tmpfs -o mode=755 tmpfs /run; mkdir /run/sshd
		exec /usr/sbin/sshd -D -e -f /dev/null -h "$0/host" -o "AuthorizedKeysFile $0/user.pub" -o "AuthenticationMethods publickey" \
			-o "StrictModes no" -o "Subsystem sftp internal-sftp" -o "PidFile none" -o "ListenAddress $1" -o "ListenAddress $2"`, dir, ipv4, ipv6), "listening on "+ipv4)
}

func TestSSHWithAnAgentKeepsItsSessionThroughALapse(t *testing.T) {
	t.Parallel()
	const nobody = 65534
	l := newLaptop(t)
	dir := tempDirIn(t, filepath.Dir(binary))
	check(t, os.Chown(dir, nobody, nobody))
	path := func(name string) string { return filepath.Join(dir, name) }
	l.server.serveSSH(dir, serverIPv4, serverIPv6)
	agent := l.command("ssh-agent", "-D", "-a", path("agent"))
	agent.SysProcAttr.Credential = &syscall.Credential{Uid: nobody, Gid: nobody}
	l.daemon(agent, "Agent pid")
	l.run("env", "SSH_AUTH_SOCK="+path("agent"), "ssh-add", path("user"))
	check(t, os.Remove(path("user")))

	ssh := func(flags, server string) *exec.Cmd {
		cmd := l.sandbox("--user nobody "+flags, "ssh", "-F", "none", "-o", "BatchMode yes", "-o", "UserKnownHostsFile "+path("known_hosts"),
			server, "id -un; until [ -e "+path(server)+" ]; do sleep 0.1; done; echo back; cat")
		cmd.Env = append(os.Environ(), "SSH_AUTH_SOCK="+path("agent"))
		return cmd
	}
	if stderr, _ := l.finish(ssh("", serverIPv4)); !strings.Contains(stderr, "Permission denied (publickey)") {
		t.Errorf("without its agent, ssh said %q, want that it is denied", stderr)
	}
	for _, server := range []string{serverIPv4, serverIPv6} {
		cmd := ssh("--socket "+path("agent"), server)
		typed, err := cmd.StdinPipe()
		check(t, err)
		shown := l.launch(cmd)
		user, _ := shown.ReadString('\n')
		l.ipBatch(leaveNetwork)
		time.Sleep(lapseTime)
		l.ipBatch(joinNetwork)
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
