//go:build integration

package integration

import (
	"bytes"
	"crypto/ecdh"
	"crypto/rand"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/creack/pty"
)

// The user of these tests has no entry in /etc/passwd, and no range in /etc/subuid.
const plainUID, plainGID, plainOtherGroup = 54321, 54322, 54323

// plainUser is an ordinary user with a home, which holds laptop.conf.
type plainUser struct {
	*host
	home, privateKey, publicKey, gatewayConf string
}

func newPlainUser(t *testing.T) *plainUser {
	t.Helper()
	t.Parallel()
	runscBinary(t)
	u := &plainUser{host: newHost(t), home: tempDirIn(t, filepath.Dir(binary))}
	u.privateKey, u.publicKey = newKeyPair(t)
	peer, conf := u.newGateway("192.0.2.1/24", 51820)
	u.gatewayConf = conf
	u.describeTunnel(peer + "Endpoint = 127.0.0.1:51820\nAllowedIPs = 192.0.2.0/24, ::/0\n")
	check(t, os.Mkdir(u.path("tmp"), 0o700))
	u.own(".", "tmp")
	return u
}

func newKeyPair(t testing.TB) (private, public string) {
	t.Helper()
	key, err := ecdh.X25519().GenerateKey(rand.Reader)
	check(t, err)
	return base64.StdEncoding.EncodeToString(key.Bytes()), base64.StdEncoding.EncodeToString(key.PublicKey().Bytes())
}

// newGateway returns the start of its section in laptop.conf, and the path of its own file.
func (u *plainUser) newGateway(address string, port int) (peer, conf string) {
	private, public := newKeyPair(u.t)
	return "[Peer]\nPublicKey = " + public + "\n", u.write(fmt.Sprint(port, ".conf"), fmt.Sprintf(
		"[Interface]\nPrivateKey = %s\nAddress = %s\nListenPort = %d\n[Peer]\nPublicKey = %s\nAllowedIPs = 10.9.0.2/32\n", private, address, port, u.publicKey))
}

func (u *plainUser) describeTunnel(peers string) {
	u.write("laptop.conf", "[Interface]\nPrivateKey = "+u.privateKey+"\nAddress = 10.9.0.2/32\nDNS = 192.0.2.53, inside.example\n"+peers)
}

func (u *plainUser) path(name string) string { return filepath.Join(u.home, name) }

func (u *plainUser) own(names ...string) {
	for _, name := range names {
		check(u.t, os.Chown(u.path(name), plainUID, plainGID))
	}
}

func (u *plainUser) write(name, text string) (path string) {
	check(u.t, os.WriteFile(u.path(name), []byte(text), 0o600))
	u.own(name)
	return u.path(name)
}

func (u *plainUser) as(cmd *exec.Cmd) *exec.Cmd {
	cmd.Dir, cmd.Env = u.home, []string{"PATH=/usr/bin:/bin", "HOME=" + u.home, "TMPDIR=" + u.path("tmp")}
	cmd.SysProcAttr.Credential = &syscall.Credential{Uid: plainUID, Gid: plainGID, Groups: []uint32{plainOtherGroup}}
	return cmd
}

func (u *plainUser) script(flags, script string) *exec.Cmd {
	return u.as(u.sandbox("--wireguard laptop.conf "+flags, "sh", "-ec", script))
}

// expect checks all that cmd prints, and its exit code.
func (u *plainUser) expect(cmd *exec.Cmd, want string, exitCode int) {
	u.t.Helper()
	var stdout strings.Builder
	cmd.Stdout = &stdout
	stderr, err := u.Finish(cmd)
	if got := stdout.String() + stderr; got != want || cmd.ProcessState.ExitCode() != exitCode {
		u.t.Errorf("%v ended with %v after:\n%s\nwant status %d after:\n%s", cmd, err, got, exitCode, want)
	}
}

func (u *plainUser) leftNothing() bool {
	left, err := os.ReadDir(u.path("tmp"))
	return err == nil && len(left) == 0
}

func TestRootlessProgramIsItsUser(t *testing.T) {
	u := newPlainUser(t)
	check(t, os.Chown(u.write("shared", "the group's\n"), 0, plainOtherGroup))
	check(t, os.Chown(u.write("secret", "root's\n"), 0, 0))
	u.Run("chmod", "640", u.path("shared"), u.path("secret"))
	u.expect(u.script("--writable .", `id -u; id -G; echo "$HOME"; mkdir new; echo >new/file; touch /tmp/lost
		stat -c %u:%g . new/file /tmp/lost /etc/passwd; cat shared laptop.conf; ls -A tmp/*; cat secret || exit 7`),
		"54321\n54322 54323\n"+u.home+"\n"+strings.Repeat("54321:54322\n", 3)+"0:0\nthe group's\ncat: secret: Permission denied\n", 7)
	if got := u.Run("stat", "-c", "%u:%g", u.path("new/file")); got != "54321:54322\n" || !u.leftNothing() {
		t.Errorf("on the host, the new file is owned by %q, and the run's state is gone: %v", got, u.leftNothing())
	}
}

func TestRootlessSSHAcceptsItsFilesAndAgent(t *testing.T) {
	u := newPlainUser(t)
	etc := u.path("etc")
	u.Run("sh", "-ec", `mkdir -p "$0/ssh" "$0/../.ssh"; cd "$0"; echo 'Include /etc/ssh/more' >ssh/ssh_config; echo 'Port 2022' >ssh/more
		echo "plain:x:54321:54322::$1:/bin/sh" >passwd; chmod -R a+rX .`, etc, u.home)
	u.own(".ssh")
	u.write(".ssh/config", "User mine\n")
	u.daemon(u.as(u.Command("ssh-agent", "-D", "-a", u.path("agent"))), "Agent pid")
	run := u.script("--socket agent", `whoami; ssh -TG server | grep -E '^(user|port) '; SSH_AUTH_SOCK=agent ssh-add -l`)
	cmd := u.Command("unshare", append([]string{"--mount", "sh", "-ec", `mount --bind "$0/ssh" /etc/ssh; mount --bind "$0/passwd" /etc/passwd
		exec setpriv --reuid 54321 --regid 54322 --clear-groups "$@"`, etc}, run.Args...)...)
	cmd.Dir, cmd.Env = run.Dir, run.Env
	u.expect(cmd, "plain\nuser mine\nport 2022\nThe agent has no identities.\n", 1)
	u.expect(u.script("", "SSH_AUTH_SOCK=agent ssh-add -l 2>/dev/null"), "", 2)
}

func TestRootlessProgramHasOnlyTheTunnel(t *testing.T) {
	u := newPlainUser(t)
	u.IP("addr add 198.51.100.1/32 dev lo")
	server := u.Listen(":80")
	go func() {
		for {
			c, err := server.Accept()
			if err != nil {
				return
			}
			n, _ := io.Copy(io.Discard, c)
			_, _ = c.Write(make([]byte, n))
			_ = c.Close()
		}
	}()
	u.serve("--link wireguard:" + u.gatewayConf + " --expose 80=127.0.0.1:80")
	script := `cat /etc/resolv.conf; ` + hostPython + ` -c '
import errno, socket
print(sorted(name for _, name in socket.if_nameindex()))
for host in "192.0.2.1", "198.51.100.1", "2001:db8::1", "127.0.0.1":
    try:
        c = socket.create_connection((host, 80))
        c.sendall(bytes(16000000)); c.shutdown(socket.SHUT_WR); print(c.getsockname()[0], len(c.makefile("rb").read()))
    except OSError as e:
        print(errno.errorcode[e.errno])'`
	const want = "nameserver 192.0.2.53\nsearch inside.example\n['eth0', 'lo']\n10.9.0.2 16000000\nENETUNREACH\nENETUNREACH\nECONNREFUSED\n"
	u.expect(u.script("", script), want, 0)
	u.expect(u.sandbox("--wireguard "+u.path("laptop.conf"), "sh", "-ec", script), want, 0) // as root
}

func TestRootlessPeersMoveReachesOnlyItsConnections(t *testing.T) {
	u := newPlainUser(t)
	// The second gateway is behind a NAT, which can change the port that it sends from.
	var nat [3]net.PacketConn
	for i := range nat {
		u.Must(func() (err error) { nat[i], err = net.ListenPacket("udp", "127.0.0.1:0"); return err })
		defer func() { _ = nat[i].Close() }()
	}
	var (
		outer  atomic.Int32
		laptop atomic.Value
	)
	for i, socket := range nat {
		go func() {
			for packet := make([]byte, 2048); ; {
				switch n, from, err := socket.ReadFrom(packet); {
				case err != nil:
					return
				case i == 2:
					_, _ = nat[outer.Load()].WriteTo(packet[:n], laptop.Load().(net.Addr))
				default:
					laptop.Store(from)
					_, _ = nat[2].WriteTo(packet[:n], &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1), Port: 51822})
				}
			}
		}()
	}
	steady, steadyConf := u.newGateway("192.0.2.1/24", 51821)
	moving, movingConf := u.newGateway("198.51.100.1/24", 51822)
	u.describeTunnel(fmt.Sprintf("%sEndpoint = 127.0.0.1:51821\nAllowedIPs = 192.0.2.0/24\n%sEndpoint = %v\nAllowedIPs = 0.0.0.0/0\n", steady, moving, nat[0].LocalAddr()))
	server := u.Listen("127.0.0.1:80")
	for _, conf := range []string{steadyConf, movingConf} {
		u.serve("--lmdr --expose 80=127.0.0.1:80 --link wireguard:" + conf)
	}
	u.launch(u.as(u.sandbox("--wireguard laptop.conf --lmdr --control control", "bash", "-ec",
		"exec 3<>/dev/tcp/192.0.2.1/80 4<>/dev/tcp/198.51.100.1/80; echo connected; exec sleep 30")))

	outer.Store(1)
	for range 2 {
		c, err := server.Accept()
		check(t, err)
		defer func() { _ = c.Close() }()
		_, err = c.Write([]byte("news"))
		check(t, err)
	}
	moves := map[string]int{}
	eventually(t, "the move has reached a connection", func() bool {
		var conns []struct {
			Remote string
			conn
		}
		check(t, json.Unmarshal([]byte(u.Run(binary, "ctl", "conns", "--json", "--control", u.path("control"))), &conns))
		for _, c := range conns {
			moves[c.Remote] = c.LMDR.LocalMoves
		}
		return moves["198.51.100.1:80"] > 0
	})
	if n, listed := moves["192.0.2.1:80"]; n != 0 || !listed {
		t.Errorf("the connections' moves are %v, want none for the other peer's", moves)
	}
}

func TestRootlessRunIsReachedFromTheHostAndLeavesNothingWhenKilled(t *testing.T) {
	u := newPlainUser(t)
	cmd := u.script("--publish 9090=8080 --publish 8081 --control control --metrics 9100 --uto-interface-max eth0=1h", hostPython+` -uc '
import socket
s = socket.create_server(("127.0.0.1", 8080)); print("listening")
while True:
    c, _ = s.accept(); c.sendall(c.makefile("rb").read()); c.close()'`)
	stdout := u.launch(cmd)
	echo := func(address string, sent []byte) (got []byte, err error) {
		var c net.Conn
		if err := u.Do(func() (err error) { c, err = net.Dial("tcp", address); return err }); err != nil {
			return nil, err
		}
		defer func() { _ = c.Close() }()
		if sent != nil { // Even an empty write would take a reset's error from the read.
			go func() { _, _ = c.Write(sent); _ = c.(*net.TCPConn).CloseWrite() }()
		}
		return io.ReadAll(c)
	}
	sent := bytes.Repeat([]byte(rand.Text()), 200_000)
	if got, err := echo("127.0.0.1:9090", sent); err != nil || !bytes.Equal(got, sent) {
		t.Errorf("%d of %d bytes came back from the published port, then %v", len(got), len(sent), err)
	}
	if _, err := echo("127.0.0.1:8081", nil); err == nil {
		t.Error("a client of a port with no listener was not reset")
	}
	u.expect(u.as(u.Command(binary, "ctl", "link-up", "--control", "control")), "", 0)
	if text := u.Run("curl", "-sS", "--noproxy", "*", "http://127.0.0.1:9100/metrics"); !strings.Contains(text, "# TYPE") {
		t.Errorf("the metrics are %q", text)
	}
	if found := u.Run("sh", "-c", `grep -rlsFf - "$1" /proc/[0-9]*/cmdline /proc/[0-9]*/environ <"$0"; true`, u.write("key", u.privateKey), u.path("tmp")); found != "" || u.leftNothing() {
		t.Errorf("the key is in %q, or the run has no state to search", found)
	}

	check(t, cmd.Process.Kill())
	_, _ = io.Copy(io.Discard, stdout) // which ends with the sandbox
	eventually(t, "the run's state is gone", u.leftNothing)
	if _, err := os.Lstat(u.path("control")); err == nil {
		t.Error("the control socket is left")
	}
}

func TestRootlessProgramHasItsTerminalAndSignals(t *testing.T) {
	u := newPlainUser(t)
	screen, terminal, err := pty.Open()
	check(t, err)
	defer func() { _ = screen.Close() }()
	cmd := u.script("", `test -t 0; test -t 1; read -r line </dev/tty; echo "got $line"; exec sleep 30`)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = terminal, terminal, terminal // which is root's, as after su
	cmd.SysProcAttr.Setsid, cmd.SysProcAttr.Setctty = true, true
	u.Must(cmd.Start)
	check(t, terminal.Close())
	_, err = screen.WriteString("typed\n")
	check(t, err)
	for shown, more := "", make([]byte, 256); !strings.Contains(shown, "got typed"); {
		n, err := screen.Read(more)
		shown += string(more[:n])
		if err != nil {
			t.Fatalf("the terminal closed after %q", shown)
		}
	}
	_, err = screen.WriteString("\x03")
	check(t, err)
	if got := exitCodeOf(cmd); got != 130 {
		t.Errorf("Ctrl-C gave status %d, want 130", got)
	}
}

func TestProgramWithAFileCapabilityStartsWithoutIt(t *testing.T) {
	u := newPlainUser(t)
	for _, dir := range []string{u.home, tempDirIn(t, "/var/tmp")} { // the private /tmp, and a mount of the host's
		u.Run("sh", "-ec", `cd "$0"; chmod a+rx .; cp /usr/bin/ping /usr/bin/grep .; setcap cap_net_raw=ep ping cap_net_raw,cap_dac_override=ep grep`, dir)
		u.expect(u.script("", fmt.Sprintf("%s/ping -c 1 127.0.0.1 >/dev/null; %[1]s/grep CapEff /proc/self/status", dir)), "CapEff:\t0000000000000000\n", 0)
	}
}

func TestRootlessProgramCanWriteToItsTempDir(t *testing.T) {
	u := newPlainUser(t)
	dir := tempDirIn(t, "/var/tmp")
	check(t, os.Chown(dir, plainUID, plainGID))
	for flags, want := range map[string]string{"": "/tmp", "--writable " + dir: dir} {
		cmd := u.script(flags, `dirname "$(mktemp)"`)
		cmd.Env = append(cmd.Env, "TMPDIR="+dir)
		u.expect(cmd, want+"\n", 0)
	}
}

func TestTerminalOfAnotherUserAndSessionHasAName(t *testing.T) {
	u := newPlainUser(t)
	screen, terminal, err := pty.Open()
	check(t, err)
	defer func() { _, _ = screen.Close(), terminal.Close() }()
	cmd := u.script("", `[ -c "$(tty)" ]`)
	cmd.Stdin = terminal
	u.expect(cmd, "", 0)
}

func TestRootlessRefusalsNameTheWayOut(t *testing.T) {
	u := newPlainUser(t)
	// The limit is that of the test's own user namespace. Its one is spent on becoming an ordinary user again.
	limited := u.as(u.Command("unshare", "-Ur", "sh", "-ec", `echo 1 >/proc/sys/user/max_user_namespaces
		exec unshare --map-user=54321 --map-group=54322 "$0" run --wireguard laptop.conf true`, binary))
	for cmd, want := range map[*exec.Cmd]string{
		limited:                           "user namespaces are off .* 'uto-stack serve --link wireguard:laptop.conf --socks 1080'",
		u.as(u.sandbox("", "true")):       "needs root .* --wireguard FILE",
		u.script("--user root", "true"):   "drop --user",
		u.script("--netns other", "true"): "--netns and --wireguard",
	} {
		if stderr, err := u.Finish(cmd); err == nil || !regexp.MustCompile(want).MatchString(stderr) {
			t.Errorf("%v ended with %v and %q, want %q", cmd, err, stderr, want)
		}
	}
}
