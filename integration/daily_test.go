//go:build integration

package integration

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/creack/pty"

	"github.com/uto-stack/uto-stack/internal/agent"
)

// newWorkday returns a laptop whose user can log in to server.example. It has a second link, eth1, with a worse default route.
func newWorkday(t *testing.T) (*internet, *roamer) {
	t.Helper()
	t.Parallel()
	n := newInternet(t)
	l := n.addLaptop(3, "laptop.conf")
	l.Sysctl("ipv4/conf/all/rp_filter=0", "ipv4/conf/default/rp_filter=0")
	n.router.wire(9, l.host, "eth1")
	l.moveTo("10.77.3.2/24")
	n.router.Run("nft", "table inet faults { chain forward { type filter hook forward priority filter; }; }")

	keys := l.usersDir()
	n.origin.serveSSH(keys, originIPv4, originIPv6)
	check(t, os.Mkdir(filepath.Join(l.home, ".ssh"), 0o755))
	l.Run("install", "-o", "nobody", "-m", "600", filepath.Join(keys, "user"), filepath.Join(keys, "known_hosts"), filepath.Join(l.home, ".ssh"))
	l.write(".ssh/config", "IdentityFile ~/.ssh/user\nHost direct\nHostName "+originIPv4+"\nServerAliveInterval 1\nServerAliveCountMax 1\n"+
		"Host server.example\nProxyCommand "+binary+" connect --wireguard laptop.conf %h %p\n")
	return n, l
}

func (l *roamer) moveTo(address string) {
	l.join(address)
	l.IP("route add default via 10.77.9.1 metric 200")
}

// drop has the router discard the packets that match any of some nftables expressions, and no others.
func (n *internet) drop(matches ...string) {
	script := "flush chain inet faults forward"
	for _, match := range matches {
		script += "; add rule inet faults forward " + match + " drop"
	}
	n.router.Run("nft", script)
}

func (m *machine) tunnels() []agent.Status {
	m.t.Helper()
	var status struct{ Tunnels []agent.Status }
	check(m.t, json.Unmarshal([]byte(m.runAsUser(binary, "status", "--json")), &status))
	return status.Tunnels
}

func (m *machine) awaitPath(want string) {
	m.t.Helper()
	eventually(m.t, "the tunnel is "+want, func() bool {
		all := m.tunnels()
		return len(all) == 1 && strings.HasPrefix(fmt.Sprintf("%s by %s on %s", all[0].State, all[0].Transport, all[0].Link), want)
	})
}

// processes returns those of the host that run our program with that command.
func (h *host) processes(command string) (pids []int) {
	own, _ := os.Readlink(h.Path())
	dirs, _ := filepath.Glob("/proc/[0-9]*")
	for _, dir := range dirs {
		line, _ := os.ReadFile(dir + "/cmdline")
		if namespace, _ := os.Readlink(dir + "/ns/net"); namespace == own && string(line) == binary+"\x00"+command+"\x00" {
			pid, _ := strconv.Atoi(filepath.Base(dir))
			pids = append(pids, pid)
		}
	}
	return pids
}

// echoing is a command whose server returns all that it sends.
type echoing struct {
	*exec.Cmd
	*flow
	stderr strings.Builder
}

func (m *machine) startEchoing(name string, args ...string) *echoing {
	m.t.Helper()
	e := &echoing{Cmd: m.asUser(name, args...), flow: newFlow(m.t, fmt.Sprint(name, args))}
	in, err := e.StdinPipe()
	check(m.t, err)
	out, err := e.StdoutPipe()
	check(m.t, err)
	e.Stderr = &e.stderr
	m.Must(e.Start)
	m.t.Cleanup(func() {
		_, _ = e.Process.Kill(), e.Wait()
		if m.t.Failed() {
			m.t.Logf("%s said:\n%s", e.name, &e.stderr)
		}
	})
	go func() { e.send(in); _ = in.Close() }()
	go e.receive(out)
	return e
}

func (h *host) serveEcho(address string) {
	l := h.Listen(address)
	go func() {
		for c, err := l.Accept(); err == nil; c, err = l.Accept() {
			go func() { _, _ = io.Copy(c, c); _ = c.Close() }()
		}
	}()
}

// goThroughADay checks that each command's data flows after each change, and that all of it arrives.
func goThroughADay(t *testing.T, n *internet, l *roamer, commands ...*echoing) {
	t.Helper()
	var flows []*flow
	for _, c := range commands {
		flows = append(flows, c.flow)
	}
	for _, step := range []struct {
		name, path string
		happen     func()
	}{
		{"at first", "udp on eth0", func() {}},
		{"after a move", "udp on eth0", func() { l.moveTo("10.77.4.2/24") }},
		{"with a dead first link", "udp on eth1", func() { n.drop("iifname port3", "oifname port3") }},
		{"when that works again", "udp on eth0", func() { n.drop() }},
		{"on a network without UDP", "tcp on eth0", func() { n.drop("meta l4proto udp"); l.moveTo("10.77.5.2/24") }},
		{"when UDP works again", "udp on eth0", func() { n.drop() }},
	} {
		step.happen()
		wantNewData(step.name, flows...)
		l.awaitPath("connected by " + step.path)
	}
	if got := l.tunnels()[0].Connections; len(got) != len(commands) || got[0].UTO.RemoteSeconds != 86400 || !got[0].LMDR.Negotiated {
		t.Errorf("the connections are %+v, want %d with UTO and LMDR", got, len(commands))
	}
	// The end of one disturbs no other.
	for i, c := range commands {
		wantNewData("after another's end", flows[i:]...)
		finishFlows(c.flow)
		if code := exitCodeOf(c.Cmd); code != 7 || c.stderr.Len() > 0 {
			t.Errorf("%s ended with status %d after %q", c.name, code, &c.stderr)
		}
	}
	eventually(t, "status lists no tunnel", func() bool { return len(l.tunnels()) == 0 })
	eventually(t, "the agent ends", func() bool { return len(l.processes(agent.Command)) == 0 })
}

func TestThreeSSHSessionsAndASandboxShareOneFileThroughADay(t *testing.T) {
	runscBinary(t)
	n, l := newWorkday(t)
	n.gateway.serveAsUser(gatewayFlags)
	n.origin.serveEcho(":7")
	var commands []*echoing
	for range 3 {
		commands = append(commands, l.startEchoing("ssh", "server.example", "cat; exit 7"))
	}
	commands = append(commands, l.startEchoing(binary, "run", "--wireguard", "laptop.conf", "--", "sh", "-c", "nc.openbsd -N server.example 7; exit 7"))
	commands[1], commands[3] = commands[3], commands[1]
	goThroughADay(t, n, l, commands...)
}

func TestSSHCommandNeedsNoGatewayThroughADay(t *testing.T) {
	n, l := newWorkday(t)
	goThroughADay(t, n, l, l.startEchoing(binary, "ssh", "direct", "cat; exit 7"))
	eventually(t, "the server's end ends", func() bool { return len(n.origin.processes("ssh-daemon")) == 0 })
}

func TestConnectPassesHalfClosesAndNamesItsFailures(t *testing.T) {
	n, l := newWorkday(t)
	n.gateway.serveAsUser(gatewayFlags)
	server := n.origin.Listen(":7")
	connect := l.asUser(binary, "connect", "--wireguard", "laptop.conf", "server.example", "7")
	in, err := connect.StdinPipe()
	check(t, err)
	out, err := connect.StdoutPipe()
	check(t, err)
	l.Must(connect.Start)
	far, err := server.Accept()
	check(t, err)
	_, _ = io.WriteString(far, "goodbye")
	check(t, far.(interface{ CloseWrite() error }).CloseWrite())
	shown, _ := io.ReadAll(out)
	_, _ = io.WriteString(in, "after the server's end")
	check(t, in.Close())
	if sent, err := io.ReadAll(far); string(shown) != "goodbye" || string(sent) != "after the server's end" || err != nil || exitCodeOf(connect) != 0 {
		t.Errorf("it showed %q, sent %q and %v, and ended with %v", shown, sent, err, connect.ProcessState)
	}

	// The server ends its own stream, reads nothing, and is then reset.
	connect = l.asUser(binary, "connect", "--wireguard", "laptop.conf", "server.example", "7")
	in, err = connect.StdinPipe()
	check(t, err)
	lost, screen := l.StartPiped(connect)
	far, err = server.Accept()
	check(t, err)
	check(t, far.(*net.TCPConn).CloseWrite())
	_, _ = io.ReadAll(screen)
	n.drop("iifname { port3, port9 }")
	_, _ = io.WriteString(in, "this never arrives")
	check(t, errors.Join(in.Close(), far.(*net.TCPConn).SetLinger(0), far.Close()))
	if err := lost.Wait(); err == nil || !strings.Contains(lost.Log(), "is lost") {
		t.Errorf("with its last data lost, it ended with %v after %q", err, lost.Log())
	}
	n.drop()

	for args, want := range map[string]string{"server.example 8": "refused", "nowhere.example 7": "nowhere.example"} {
		said, err := l.Finish(l.asUser(binary, strings.Fields("connect --wireguard laptop.conf "+args)...))
		if err == nil || !strings.Contains(said, want) || strings.Count(said, "\n") != 1 {
			t.Errorf("%s: got %v and %q, want one line with %q", args, err, said, want)
		}
	}
}

func TestUsersOfAKilledAgentFailClearlyAndTheNextStartsAnother(t *testing.T) {
	runscBinary(t)
	n, l := newWorkday(t)
	n.gateway.serveAsUser(gatewayFlags)
	n.origin.serveEcho(":7")
	connect := strings.Fields("connect --wireguard laptop.conf server.example 7")
	users := []*echoing{l.startEchoing(binary, strings.Fields("run --wireguard laptop.conf -- nc.openbsd server.example 7")...)}
	for range 8 {
		users = append(users, l.startEchoing(binary, connect...))
	}
	for _, u := range users {
		wantNewData("at first", u.flow)
	}
	// Nor does one that is stopped or killed disturb the others.
	for _, pid := range family(users[0].Process.Pid) {
		if !strings.Contains(fmt.Sprint(l.processes(agent.Command)), strconv.Itoa(pid)) {
			check(t, syscall.Kill(pid, syscall.SIGSTOP))
			defer func() { _ = syscall.Kill(pid, syscall.SIGCONT) }()
		}
	}
	check(t, users[8].Process.Kill())
	wantNewData("beside a stopped sandbox", users[1].flow)
	for _, pid := range family(users[0].Process.Pid) {
		check(t, syscall.Kill(pid, syscall.SIGCONT))
	}
	agents := l.processes(agent.Command)
	if len(agents) != 1 {
		t.Fatalf("there are %d agents", len(agents))
	}
	other := l.Command(binary, "status")
	other.Env, other.SysProcAttr.Credential = []string{"UTO_STACK_SOCKETS=/tmp/uto-stack-sockets-65534"}, &syscall.Credential{Uid: plainUID, Gid: plainGID}
	if said, err := l.Finish(other); err == nil || !strings.Contains(said, "not a directory of yours") {
		t.Errorf("another user got %v and %q", err, said)
	}

	check(t, syscall.Kill(agents[0], syscall.SIGKILL))
	for _, u := range users[:8] {
		if code := exitCodeOf(u.Cmd); code <= 0 || !strings.Contains(u.stderr.String(), "agent has ended") {
			t.Errorf("%s ended with status %d after %q", u.name, code, &u.stderr)
		}
	}
	wantNewData("with the next agent", l.startEchoing(binary, connect...).flow)
}

func TestTunnelKeepsOffAnAvoidedLinkAndWithinTheRulesOfItsMark(t *testing.T) {
	n, l := newWorkday(t)
	n.gateway.serveAsUser(gatewayFlags)
	n.origin.serveEcho(":7")
	n.router.Run("nft", "table inet count { counter second {}; chain forward { type filter hook forward priority -1; iifname port9 counter name second; }; }")
	l.write("marked.conf", strings.Replace(l.read("laptop.conf"), "MTU =", "FwMark = 7\nMTU =", 1))
	l.IP("rule add fwmark 7 lookup 7; route add default via 10.77.3.1 table 7")
	for flags, command := range map[string]func(string, ...string) *exec.Cmd{"laptop.conf --avoid-link eth[1-9]": l.asUser, "marked.conf": l.asRoot} {
		n.drop()
		laptop := l.serveIn(l.usersDir(), command, "--forward 9001="+originIPv4+":7 --link wireguard:"+flags)
		client := l.Command("nc.openbsd", "127.0.0.1", "9001")
		keys, err := client.StdinPipe()
		check(t, err)
		_, _ = io.WriteString(keys, "before\n")
		echoes := l.launch(client)
		n.drop("iifname port3", "oifname port3")
		_, _ = io.WriteString(keys, "during\n")
		eventually(t, "TCP has waited for 3 s", func() bool { return laptop.onlyConn().Timeouts > 3 })
		wantText(t, flags+": the second link's counter", n.router.Run("nft", "list counter inet count second"), "packets 0 ")
		n.drop()
		awaitText(t, echoes, "before\nduring\n")
		laptop.stop()
	}
}

// onTerminal starts a command whose controlling terminal is a new one.
func (m *machine) onTerminal(name string, args ...string) (cmd *exec.Cmd, keys io.Writer, screen *bufio.Reader) {
	m.t.Helper()
	cmd = m.asUser(name, args...)
	cmd.Env = append(cmd.Env, "TERM=xterm")
	var terminal *os.File
	m.Must(func() (err error) { terminal, err = pty.Start(cmd); return err })
	limit := time.AfterFunc(patience/2, func() { _ = syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) })
	m.t.Cleanup(func() { _, _, _ = terminal.Close(), cmd.Wait(), limit.Stop() })
	return cmd, terminal, bufio.NewReader(terminal)
}

func TestSSHCommandAsksForAPasswordOnceAndShowsAnOutageInTheTitle(t *testing.T) {
	n, l := newWorkday(t)
	for _, flag := range []string{"--lmdr", "--no-notice"} {
		ssh, keys, screen := l.onTerminal(binary, "ssh", flag, "--server", binary, "-tp2222", "direct", "stty raw -echo; echo ready; head -c 1; exit 7")
		awaitText(t, screen, "password: ")
		time.Sleep(100 * time.Millisecond) // until the terminal hides what is typed
		_, _ = io.WriteString(keys, "secret\n")
		awaitText(t, screen, "ready\n")
		n.drop("meta l4proto { udp, tcp }")
		_, _ = io.WriteString(keys, "K")
		time.Sleep(3 * time.Second)
		if states := fmt.Sprint(l.tunnels()); !strings.Contains(states, "ssh direct waiting") {
			t.Errorf("in the outage, the tunnels are %s", states)
		}
		n.drop()
		shown, _ := screen.ReadString('K')
		// Only titles may come before the echo, and the last must restore the first.
		want := regexp.MustCompile("^\x1b\\[22;2t(\x1b]2;uto-stack: no answer for [^\a]*\a)+\x1b]2;\a\x1b\\[23;2tK$")
		if flag == "--no-notice" {
			want = regexp.MustCompile("^K$")
		}
		if code := exitCodeOf(ssh); code != 7 || !want.MatchString(shown) {
			t.Errorf("%s: ssh showed %q, and ended with status %d", flag, shown, code)
		}
	}
}

func TestSSHCommandSaysWhatToDo(t *testing.T) {
	n, l := newWorkday(t)
	n.drop("udp dport 4000", "tcp dport 4000")
	for args, want := range map[string]string{
		"--server /missing direct":    "uto-stack is missing on " + originIPv4,
		"--port 4000 direct":          "does not answer on UDP or TCP port 4000",
		"--port 22 direct":            "name others with --port",
		"-oBatchMode=yes -lme direct": "Permission denied",
		"-oUserKnownHostsFile=/dev/null -oStrictHostKeyChecking=yes direct": "Host key verification failed",
	} {
		ssh := l.asUser(binary, strings.Fields("ssh "+args+" true")...)
		if said, _ := l.Finish(ssh); !strings.Contains(said, want) || ssh.ProcessState.ExitCode() != 255 {
			t.Errorf("%s: ended with %v after %q, want %q", args, ssh.ProcessState, said, want)
		}
	}
}

func TestServersEndOfALaptopThatHasGoneEndsAtTheUserTimeout(t *testing.T) {
	n, l := newWorkday(t)
	session := l.asUser(binary, "ssh", "--user-timeout", "4s", "direct", "echo ready; sleep 100")
	l.launch(session)
	n.drop("meta l4proto { udp, tcp }")
	if len(n.origin.processes("ssh-daemon")) != 1 {
		t.Fatal("the server's end is not running")
	}
	eventually(t, "the server's end ends", func() bool { return len(n.origin.processes("ssh-daemon")) == 0 })
}
