//go:build integration

package integration

import (
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

// sharedDirIn makes a directory that all users can enter, and runs a script in it.
func (h *host) sharedDirIn(parent, script string) string {
	h.t.Helper()
	dir := tempDirIn(h.t, parent)
	h.Run("sh", "-ec", `umask 022; cd "$0"; chmod 755 .; `+script, dir)
	return dir
}

// asMember runs a command that must succeed, where the user daemon is in group
// 4242 too. It has a mount namespace of its own for that.
func (h *host) asMember(command ...string) string {
	h.t.Helper()
	groups := filepath.Join(h.sharedDirIn("/tmp", `{ cat /etc/group; echo crew:x:4242:daemon; } >group`), "group")
	return h.Run("unshare", append([]string{"--mount", "sh", "-ec", `mount --bind "$0" /etc/group; exec "$@"`, groups}, command...)...)
}

func TestSandboxUserHasTheRightsThatLinuxGives(t *testing.T) {
	t.Parallel()
	const prepare = `
		for f in open secret crew granted denied masked; do echo text >$f; done
		chmod 600 secret; chgrp 4242 crew masked; chmod 640 crew
		mkdir -m 700 private; echo text >private/file
		mkdir -m 777 out; echo text >out/roots; mkdir -m 2777 out/crews; chgrp 4242 out/crews
		cp /usr/bin/id setuid-id; chmod 6755 setuid-id
		` + hostPython + ` -c 'import os, struct
def acl(path, user, rights, group, other):
    entries = [(1, 6, 0), (2, rights, user), (4, group, 0), (16, 4, 0), (32, other, 0)]
    os.setxattr(path, "system.posix_acl_access", struct.pack("<I", 2) + b"".join(struct.pack("<HHI", *e) for e in entries))
acl("granted", 1, 4, 0, 0); acl("denied", 1, 0, 4, 4); acl("masked", 4243, 4, 0, 0)'`
	const script = `cd "$0"; id; ./setuid-id
		for f in open secret crew granted denied masked private/file; do cat $f >/dev/null 2>&1 && echo reads $f; done
		for try in "touch out/new" "mkdir out/dir" "ln -s new out/link" "touch out/crews/new" "cp open out/roots" \
			"chmod 666 out/roots" "ln out/roots out/hard" "chown 0 out/new" "chgrp 0 out/new" "chgrp 4242 out/dir"; do
			$try 2>/dev/null && echo may $try
		done; true`
	const owners = `cd "$0"; find out -printf '%p %U:%G %m\n' | sort`
	h := newHost(t)
	for _, parent := range []string{"/tmp", "/var/tmp"} {
		outside, inside := h.sharedDirIn(parent, prepare), h.sharedDirIn(parent, prepare)
		want := h.asMember("setpriv", "--reuid=daemon", "--regid=daemon", "--init-groups", "--no-new-privs", "sh", "-c", script, outside)
		got := h.asMember(h.sandbox("--user daemon --writable "+inside+"/out", "sh", "-c", script, inside).Args...)
		got, want = got+h.Run("sh", "-c", owners, inside), want+h.Run("sh", "-c", owners, outside)
		if got != want || !strings.Contains(got, "reads crew\nreads granted\nmay touch") {
			t.Errorf("under %s, the sandbox gives\n%s\nand Linux\n%s", parent, got, want)
		}
	}
}

// The mode of a file with an ACL shows the ACL's mask as the group's rights, which gVisor would grant.
func TestSandboxObeysAnACLInCallsThatOpenNothing(t *testing.T) {
	t.Parallel()
	const prepare = `echo text >file; chgrp 4242 file; ` + hostPython + ` -c 'import os, struct
entries = [(1, 6, 0), (2, 6, 4243), (4, 0, 0), (16, 6, 0), (32, 0, 0)]
os.setxattr("file", "user.note", b"kept")
os.setxattr("file", "system.posix_acl_access", struct.pack("<I", 2) + b"".join(struct.pack("<HHI", *e) for e in entries))'`
	const script = `import os, sys
os.chdir(sys.argv[1])
for call, args in (os.getxattr, ["user.note"]), (os.setxattr, ["user.note", b"changed"]), (os.removexattr, ["user.note"]), (os.truncate, [0]):
    try: call("file", *args); print(call.__name__, "succeeds")
    except OSError as error: print(call.__name__, error.strerror)`
	h := newHost(t)
	dir := h.sharedDirIn("/var/tmp", prepare)
	want := h.asMember("setpriv", "--reuid=daemon", "--regid=daemon", "--init-groups", hostPython, "-c", script, dir)
	got := h.asMember(h.sandbox("--user daemon --writable "+dir, hostPython, "-c", script, dir).Args...)
	if got != want || strings.Count(got, "Permission denied") != 4 {
		t.Errorf("the sandbox gives\n%s\nand Linux\n%s", got, want)
	}
}

// Where gVisor has setfsuid, root can take another user's rights on files with it, and nothing else.
func TestSandboxObeysAnACLAfterSetfsuid(t *testing.T) {
	t.Parallel()
	const prepare = `echo text >file; ` + hostPython + ` -c 'import os, struct
entries = [(1, 6, 0), (2, 0, 4243), (4, 4, 0), (16, 4, 0), (32, 4, 0)]
os.setxattr("file", "system.posix_acl_access", struct.pack("<I", 2) + b"".join(struct.pack("<HHI", *e) for e in entries))'`
	const script = `import ctypes, os, sys
libc = ctypes.CDLL(None)
libc.setfsuid(4243)
if libc.setfsuid(4243) != 4243: os.seteuid(4243)
try: print(open(sys.argv[1]).read())
except OSError as error: print(error.strerror)`
	h := newHost(t)
	file := h.sharedDirIn("/var/tmp", prepare) + "/file"
	if got := h.Run(binary, h.sandbox("", hostPython, "-c", script, file).Args[1:]...); got != "Permission denied\n" {
		t.Errorf("a user whom the ACL shuts out gets %q", got)
	}
}

func TestSandboxUserIsTheOneNamed(t *testing.T) {
	t.Parallel()
	h := newHost(t)
	const script = `echo $(id -u):$(id -g) "$HOME" "${USER-none}" "${LOGNAME-none}" >/dev/stdout`
	home := strings.Split(h.Run("getent", "passwd", "daemon"), ":")[5]
	for user, want := range map[string]string{
		"1":           "1:1 " + home + " daemon daemon\n",
		"daemon:4243": "1:4243 " + home + " daemon daemon\n",
		"4242":        "4242:4242 / none none\n",
		"4242:daemon": "4242:1 / none none\n",
	} {
		if got := h.inSandbox("--user "+user, script); got != want {
			t.Errorf("--user %s gives %q, want %q", user, got, want)
		}
	}
}

func TestSandboxUserFindsNoPrivilegedProcess(t *testing.T) {
	t.Parallel()
	runtime, h := runscBinary(t), newHost(t)
	// The user can reach neither the command nor the working directory by its path.
	private := h.sharedDirIn("/var/tmp", fmt.Sprintf("mkdir work; echo text >work/file; cp %s .; ln -s %s .; chmod 700 . uto-stack", binary, runtime))
	got := h.Run("env", "--chdir="+private+"/work", private+"/uto-stack", "run", "--user", "4242", "sh", "-ec",
		`cat file; cat /proc/1/status /proc/self/status | grep -E '^(Uid|Cap(Prm|Eff|Bnd))' | sort -u`)
	want := "text CapBnd: 0000000000000000 CapEff: 0000000000000000 CapPrm: 0000000000000000 Uid: 4242 4242 4242 4242"
	if strings.Join(strings.Fields(got), " ") != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

// greetAt serves a Unix socket that tells each client the socket's name and the client's user.
func greetAt(t *testing.T, path string, group int, mode os.FileMode) {
	t.Helper()
	l, err := net.ListenUnix("unix", &net.UnixAddr{Name: path})
	check(t, err)
	t.Cleanup(func() { _ = l.Close() })
	check(t, os.Chown(path, 0, group))
	check(t, os.Chmod(path, mode))
	go func() {
		for {
			c, err := l.AcceptUnix()
			if err != nil {
				return
			}
			if raw, err := c.SyscallConn(); err == nil {
				_ = raw.Control(func(fd uintptr) {
					if peer, err := unix.GetsockoptUcred(int(fd), unix.SOL_SOCKET, unix.SO_PEERCRED); err == nil {
						_, _ = fmt.Fprintf(c, "%s:%d", filepath.Base(path), peer.Uid)
					}
				})
			}
			_ = c.Close()
		}
	}()
}

// greetings prints what each of its arguments' sockets says.
const greetings = hostPython + ` -c 'import socket, sys
for path in sys.argv[1:]:
    with socket.socket(socket.AF_UNIX) as s:
        print("refused" if s.connect_ex(path) else s.recv(99).decode(), end=" ")' `

func TestSandboxConnectsOnlyToTheSocketsNamed(t *testing.T) {
	t.Parallel()
	h := newHost(t)
	for _, parent := range []string{"/tmp", "/var/tmp"} {
		dir := h.sharedDirIn(parent, "mkdir out; ln -s agent link")
		for _, name := range []string{"agent", "beside", "out/below"} {
			greetAt(t, filepath.Join(dir, name), 0, 0o666)
		}
		greetAt(t, dir+"/crews", 4242, 0o660)
		greetAt(t, dir+"/roots", 0, 0o660)
		const sockets = "--socket DIR/link --socket DIR/crews --socket DIR/roots --writable DIR/out"
		for flags, want := range map[string]string{
			"--writable DIR/out":       "refused refused refused refused refused ",
			sockets:                    "agent:0 crews:0 roots:0 refused refused ",
			sockets + " --user daemon": "agent:1 crews:1 refused refused refused ",
		} {
			script := "cd " + dir + "; " + greetings + "agent crews roots beside out/below"
			if got := h.asMember(h.sandbox(strings.ReplaceAll(flags, "DIR", dir), "sh", "-c", script).Args...); got != want {
				t.Errorf("under %s, %s gives %q, want %q", parent, flags, got, want)
			}
		}
	}
}

func TestSandboxSocketIsNotSwappedByARename(t *testing.T) {
	t.Parallel()
	h := newHost(t)
	dir := h.sharedDirIn("/var/tmp", "mkdir a")
	greetAt(t, dir+"/a/named", 0, 0o666)
	greetAt(t, dir+"/other", 0, 0o666)
	got := h.inSandbox("--writable "+dir+" --socket "+dir+"/a/named",
		"cd "+dir+"; mv a b; mkdir a; mv other a/named; "+greetings+"a/named b/named")
	if want := "refused named:0 "; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestSandboxLeavesNoPrivilegedFile(t *testing.T) {
	t.Parallel()
	const script = `import contextlib, mmap, os, stat, sys
os.chdir(sys.argv[1]); os.umask(0)
open("chmod", "w").close(); os.chmod("chmod", 0o6755)
os.fchmod(os.open("fchmod", os.O_CREAT | os.O_WRONLY), 0o6755)
os.open("open", os.O_CREAT | os.O_WRONLY, 0o6755)
os.mknod("mknod", stat.S_IFREG | 0o6755)
os.mkdir("dir"); os.chmod("dir", 0o2755)
for name in "mapped", "capable":
    mmap.mmap(os.open(name, os.O_RDWR), 1)[0] = 0
open("read").read()
with contextlib.suppress(OSError): os.mknod("device", stat.S_IFCHR | 0o666, os.makedev(1, 3))
with contextlib.suppress(OSError): os.setxattr("chmod", "security.capability", bytes.fromhex(sys.argv[2]))`
	// This is CAP_NET_BIND_SERVICE, permitted and effective.
	capability := append([]byte{1, 0, 0, 2, 0, 4}, make([]byte, 14)...)
	h := newHost(t)
	for _, user := range []string{"0", "4242"} {
		dir := h.sharedDirIn("/var/tmp", "echo text | tee mapped capable >read; chown -R "+user+":"+user+" .; chmod 6755 mapped read")
		check(t, unix.Setxattr(dir+"/capable", "security.capability", capability, 0))
		h.Run(binary, h.sandbox("--user "+user+" --writable "+dir, hostPython, "-c", script, dir, fmt.Sprintf("%x", capability)).Args[1:]...)

		got := h.Run("sh", "-c", `cd "$0"; stat --printf '%n %a, ' *`, dir)
		if want := "capable 644, chmod 755, dir 2755, fchmod 755, mapped 755, mknod 755, open 755, read 6755, "; got != want {
			t.Errorf("user %s leaves %q, want %q", user, got, want)
		}
		for _, name := range []string{"capable", "chmod"} {
			if _, err := unix.Getxattr(filepath.Join(dir, name), "security.capability", nil); err == nil {
				t.Errorf("user %s leaves capabilities on the file %s", user, name)
			}
		}
	}
}
