//go:build integration

package integration

import (
	"errors"
	"fmt"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"
)

// sshConfig has ssh start curl, as the port of its forward is in the sandbox.
// Each pair of curls returns a download to the server, which checks it. One of
// the pair uses the forward, and the other connects by itself.
const sshConfig = `BatchMode yes
IdentityFile ~/.ssh/user
PermitLocalCommand yes
LocalCommand curl -4fsSN server.example/direct | curl -fsST - 127.0.0.1:8080/direct & curl -fsSN 127.0.0.1:8080/forwarded | curl -6fsST - server.example/forwarded &
`

// flushing sends each write of a response at once.
type flushing struct{ http.ResponseWriter }

func (w flushing) Write(data []byte) (int, error) {
	defer w.ResponseWriter.(http.Flusher).Flush()
	return w.ResponseWriter.Write(data)
}

// serveFlows sends the flow that a GET names, and receives the one that a PUT names.
func (h *host) serveFlows(address string, flows map[string]*flow) {
	mux := http.NewServeMux()
	for path, f := range flows {
		mux.HandleFunc("GET "+path, func(w http.ResponseWriter, _ *http.Request) { f.send(flushing{w}) })
		mux.HandleFunc("PUT "+path, func(_ http.ResponseWriter, r *http.Request) { f.receive(r.Body) })
	}
	l := h.Listen(address)
	go func() { _ = http.Serve(l, mux) }()
}

// wantToTimeOut sends on a connection of the kernel, and waits until its TCP gives up.
func wantToTimeOut(t *testing.T, c net.Conn) {
	t.Helper()
	check(t, c.SetDeadline(time.Now().Add(patience)))
	_, err := c.Write([]byte{0})
	check(t, err)
	// Linux reports the last ICMP error in place of the timeout, if there was one.
	if _, err := c.Read([]byte{0}); !errors.Is(err, syscall.ETIMEDOUT) && !errors.Is(err, syscall.EHOSTUNREACH) {
		t.Fatalf("the connection outside the tunnel ended with %v, want a timeout", err)
	}
}

// The commands run as an ordinary user.
func TestSSHAndCurlLiveThroughChangesOfNetwork(t *testing.T) {
	t.Parallel()
	runscBinary(t)
	n := newInternet(t)
	n.gateway.serveAsUser(gatewayFlags)
	l := n.addLaptop(3, "laptop.conf")
	l.join("10.77.3.2/24")

	n.origin.Sysctl("ipv4/tcp_retries2=3") // Its TCP then gives up within about 7 s.
	session, direct, forwarded := newFlow(t, "ssh's session"), newFlow(t, "curl's own download"), newFlow(t, "the download through ssh's forward")
	flows := []*flow{session, direct, forwarded}
	n.origin.serveFlows(":80", map[string]*flow{"/direct": direct, "/forwarded": forwarded})
	keys := l.usersDir()
	n.origin.serveSSH(keys, originIPv4, originIPv6)
	check(t, os.Mkdir(filepath.Join(l.home, ".ssh"), 0o755))
	l.Run("install", "-o", "nobody", "-m", "600", filepath.Join(keys, "user"), filepath.Join(keys, "known_hosts"), filepath.Join(l.home, ".ssh"))
	l.write(".ssh/config", sshConfig)

	before := l.networkState()
	ssh := l.asUser(binary, strings.Fields("run --wireguard laptop.conf -- ssh -L 8080:127.0.0.1:80 server.example")...)
	typed, err := ssh.StdinPipe()
	check(t, err)
	_, err = fmt.Fprintln(typed, "echo from $SSH_CLIENT; exec cat")
	check(t, err)
	t.Cleanup(func() {
		if t.Failed() {
			t.Logf("run and ssh said:\n%v", ssh.Stderr)
		}
	})
	shown := l.launch(ssh)
	awaitText(t, shown, "from ") // after any message of the day
	if client, _ := shown.ReadString('\n'); !strings.HasPrefix(client, gatewayIPv4+" ") && !strings.HasPrefix(client, gatewayIPv6+" ") {
		t.Fatalf("the server sees the client at %q, want the gateway's address", client)
	}
	go func() { session.send(typed); _ = typed.Close() }()
	go session.receive(shown)
	wantNewData("at first", flows...)
	l.wantNetworkState("during the run", before)

	for _, address := range []string{"10.77.4.2/24", "fd77:5::2/64", "10.77.6.2/24"} {
		l.join(address)
		wantNewData("at "+address, flows...)
	}

	suspend(t, ssh.Process.Pid, func() { l.join("10.77.8.2/24") })
	wantNewData("after a suspend, on another network", flows...)

	// The outage lasts twice as long as a connection outside the tunnel does.
	_, outside := l.connect(originIPv4+":81", n.origin.Listen(":81"))
	l.goOffline()
	began := time.Now()
	wantToTimeOut(t, outside)
	time.Sleep(time.Since(began))
	l.join("10.77.7.2/24", "fd77:7::2/64")
	wantNewData("after the outage", flows...)

	finishFlows(direct, forwarded)
	finishFlows(session)
	if code := exitCodeOf(ssh); code != 0 {
		t.Errorf("ssh ended with status %d", code)
	}
}
