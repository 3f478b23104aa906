//go:build integration

package integration

import (
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// pid asks the control socket who serves it.
func (p *process) pid() int32 {
	t := p.host.t
	t.Helper()
	fd, err := unix.Socket(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	check(t, err)
	defer func() { _ = unix.Close(fd) }()
	check(t, unix.Connect(fd, &unix.SockaddrUnix{Name: p.control}))
	peer, err := unix.GetsockoptUcred(fd, unix.SOL_SOCKET, unix.SO_PEERCRED)
	check(t, err)
	return peer.Pid
}

// cpuTime returns what the process has used so far: see proc_pid_stat(5).
func (p *process) cpuTime() time.Duration {
	t := p.host.t
	t.Helper()
	stat, err := os.ReadFile(fmt.Sprintf("/proc/%d/stat", p.pid()))
	check(t, err)
	var user, system int64 // hundredths of a second
	_, err = fmt.Sscanf(strings.Join(strings.Fields(string(stat))[13:15], " "), "%d %d", &user, &system)
	check(t, err)
	return time.Duration(user+system) * time.Second / 100
}

func TestServeIdlesThroughARoamAndWorksAfterIt(t *testing.T) {
	t.Parallel()
	const size, roam = 1 << 16, 4 * time.Second
	h := newHost(t)
	h.servePayload(":8080", size)
	p := h.serve("--link tap:uto0 --addr 10.77.0.1/24 --host-addr 10.77.0.2/24 --expose 80=8080 --forward 9001=10.77.0.2:8080")

	// Each dial fails within seconds, when ARP finds no neighbour.
	h.ip("link set uto0 down")
	began, used := time.Now(), p.cpuTime()
	for time.Since(began) < roam {
		var conn net.Conn
		err := h.do(func() (err error) { conn, err = net.Dial("tcp", "127.0.0.1:9001"); return err })
		if err == nil {
			check(t, conn.SetDeadline(time.Now().Add(patience)))
			_, err = io.ReadAll(conn)
			_ = conn.Close()
		}
		if !errors.Is(err, syscall.ECONNRESET) {
			t.Fatalf("a dial during the roam ended with %v, want a reset", err)
		}
		time.Sleep(100 * time.Millisecond)
	}
	if used, took := p.cpuTime()-used, time.Since(began); used > took/10 {
		t.Errorf("serve used %v of processor time in a roam of %v, want next to none", used, took)
	}

	h.ip("link set uto0 up")
	p.ctl("moved")
	h.fetch(size, "http://127.0.0.1:9001/", "http://10.77.0.1/")
	if table := p.ctl("conns"); !strings.Contains(table, "STATE") {
		t.Errorf("ctl conns printed %q, want its table", table)
	}
}
