//go:build integration

package integration

import (
	"encoding/json"
	"fmt"
	"io"
	"net"
	"os"
	"strings"
	"testing"
	"time"
)

func TestDockerReconnect(t *testing.T) {
	parallelWithEngine(t)
	e := newEngine(t, map[string]dockerRuntime{"uto-runsc": {Path: runscBinary(t), Args: []string{"--uto-stack=uto=1h,lmdr"}}}, "runc")
	docker := func(format string, args ...any) string {
		t.Helper()
		return strings.TrimSpace(e.docker(strings.Fields(fmt.Sprintf(format, args...))...))
	}
	docker("network create --internal --subnet 10.79.1.0/24 --ipv6 --subnet fd79:1::/64 net1")
	docker("network create --internal --subnet 10.79.2.0/24 net2")
	docker("network create --internal --subnet 10.79.3.0/24 net3")
	// A container reaches this address of the daemon's host only through a gateway.
	const distant = "10.79.9.1"
	e.IP("address add %s/32 dev lo", distant)

	// start runs an echo server, and returns a function that waits for it to be reached and to know its name.
	start := func(name, flags string) (awaitOnline func(address string)) {
		run := strings.Fields("run --detach --runtime uto-runsc --name " + name + " " + flags)
		e.docker(append(run, "base", "sh", "-c", "while :; do nc -ll -p 7 -e cat; done")...) // nc ends at a checkpoint
		return func(address string) {
			t.Helper()
			eventually(t, name+" is found at "+address, func() bool {
				out, _ := e.client("docker", "exec", name, "nslookup", "-type=a", name+".", "127.0.0.11").Output()
				return strings.Contains(string(out), address)
			})
			check(t, e.dialEcho("", address).Close())
			check(t, e.dialEcho(distant, address).Close())
		}
	}
	const same = "--ip 10.79.1.10 --ip6 fd79:1::10"
	awaitOnline := start("app", "--network net1 "+same)
	open := []net.Conn{e.dialEcho("", "10.79.1.10"), e.dialEcho(distant, "10.79.1.10"), e.dialEcho("", "fd79:1::10")}
	wantMoves := func(want int) {
		t.Helper()
		for _, c := range open {
			check(t, echoOnce(c))
			eventually(t, fmt.Sprintf("%v counts %d moves", c.LocalAddr(), want), func() bool {
				return e.localMoves("app", c.LocalAddr().String()) == want
			})
		}
	}
	docker("network disconnect net1 app")
	docker("network connect %s net1 app", same)
	awaitOnline("10.79.1.10")
	wantMoves(1)

	t.Log("a second network has the default route while the first is away")
	docker("network connect --ip 10.79.2.10 net2 app")
	second := e.dialEcho("", "10.79.2.10")
	wantMoves(1)
	docker("network disconnect net1 app")
	awaitOnline("10.79.2.10")
	docker("network connect %s net1 app", same)
	awaitOnline("10.79.1.10")
	wantMoves(2)
	if got := e.localMoves("app", second.LocalAddr().String()); got != 0 {
		t.Errorf("a connection on the second network counts %d moves, want 0", got)
	}

	t.Log("a third network takes the first's place")
	docker("network disconnect net1 app")
	docker("network connect --ip 10.79.3.10 net3 app")
	check(t, e.dialEcho("", "10.79.3.10").Close())
	check(t, echoOnce(second))
	if got := docker("exec app ip address"); strings.Contains(got, "10.79.1.10") {
		t.Errorf("the container still has its old address:\n%s", got)
	}
	roots := strings.TrimSpace(e.Output(e.beside("sh", "-c", "echo /run/docker/runtime-*/moby")))
	e.Output(e.beside(runscBinary(t), "--root", roots, "checkpoint", "--leave-running", "--image-path", t.TempDir(), docker("inspect --format {{.Id}} app")))
	docker("network disconnect net2 app")
	awaitOnline("10.79.3.10")

	t.Log("a container that started with no network gets one")
	awaitOnline = start("late", "--network none")
	docker("network disconnect none late")
	docker("network connect --ip 10.79.2.11 net2 late")
	awaitOnline("10.79.2.11")
	docker("network connect --ip 10.79.1.11 net1 late") // which takes over the default route
	awaitOnline("10.79.1.11")

	for _, name := range []string{"app", "late"} {
		// The open file keeps Linux from giving the namespace's number to another.
		held, err := os.Open("/proc/" + docker("inspect --format {{.State.Pid}} %s", name) + "/ns/net")
		check(t, err)
		namespace, err := held.Stat()
		check(t, err)
		docker("kill %s", name)
		eventually(t, "nothing runs in the namespace of "+name, func() bool { return len(processesIn(namespace)) == 0 })
		check(t, held.Close())
	}
}

// dialEcho waits until an echo server answers. An empty from is any address.
func (e *engine) dialEcho(from, to string) (c net.Conn) {
	e.t.Helper()
	dialer := net.Dialer{LocalAddr: &net.TCPAddr{IP: net.ParseIP(from)}, Timeout: time.Second}
	eventually(e.t, fmt.Sprintf("%s answers %q", to, from), func() bool {
		var err error
		e.Must(func() error { c, err = dialer.Dial("tcp", net.JoinHostPort(to, "7")); return nil })
		return err == nil
	})
	e.t.Cleanup(func() { _ = c.Close() })
	check(e.t, echoOnce(c))
	return c
}

func echoOnce(c net.Conn) error {
	_ = c.SetDeadline(time.Now().Add(patience))
	if _, err := c.Write([]byte{'x'}); err != nil {
		return err
	}
	_, err := io.ReadFull(c, make([]byte, 1))
	return err
}

// localMoves returns -1 if the container has no connection to remote.
func (e *engine) localMoves(container, remote string) int {
	e.t.Helper()
	var conns []conn
	check(e.t, json.Unmarshal([]byte(e.Output(e.beside(binary, "ctl", "conns", "--json", "--container", container))), &conns))
	for _, c := range conns {
		if c.Remote == remote {
			return c.LMDR.LocalMoves
		}
	}
	return -1
}
