//go:build integration

package integration

import (
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/uto-stack/uto-stack/internal/checks/bench/table"
)

// cpuTime returns what the process has used so far: see proc_pid_stat(5).
func (p *process) cpuTime() time.Duration {
	t := p.host.t
	t.Helper()
	stat, err := os.ReadFile(fmt.Sprintf("/proc/%d/stat", p.Pid))
	check(t, err)
	var user, system int64 // hundredths of a second
	_, err = fmt.Sscanf(strings.Join(strings.Fields(string(stat))[13:15], " "), "%d %d", &user, &system)
	check(t, err)
	return time.Duration(user+system) * time.Second / 100
}

const roamPayload = 1 << 16

func serveForRoam(t testing.TB) *process {
	h := newHost(t)
	h.servePayload(":8080", roamPayload)
	return h.serve("--link tap:uto0 --addr 10.77.0.1/24 --host-addr 10.77.0.2/24 --expose 80=8080 --forward 9001=10.77.0.2:8080")
}

// wantDialReset dials through the relay while its link is down. That fails within seconds, when ARP finds no neighbour.
func (h *host) wantDialReset() {
	h.t.Helper()
	conn, err := h.dialOn("tcp", "127.0.0.1:9001")
	if err == nil {
		_, err = io.ReadAll(conn)
	}
	if !errors.Is(err, syscall.ECONNRESET) {
		h.t.Fatalf("a dial during the roam ended with %v, want a reset", err)
	}
}

func TestServeResetsDialsInARoamAndWorksAfterIt(t *testing.T) {
	t.Parallel()
	p := serveForRoam(t)
	p.host.IP("link set uto0 down")
	// The second dial meets a neighbour that is known to have failed.
	p.host.wantDialReset()
	p.host.wantDialReset()

	p.host.IP("link set uto0 up")
	p.ctl("moved")
	p.host.fetch(roamPayload, "http://127.0.0.1:9001/", "http://10.77.0.1/")
	wantText(t, "ctl conns", p.ctl("conns"), "STATE")
}

// BenchmarkServeIdlesInARoam gives the share of a processor that serve uses while its dials fail.
func BenchmarkServeIdlesInARoam(b *testing.B) {
	p := serveForRoam(b)
	p.host.IP("link set uto0 down")
	for b.Loop() {
		began, used := time.Now(), p.cpuTime()
		for time.Since(began) < 4*time.Second {
			p.host.wantDialReset()
			time.Sleep(100 * time.Millisecond)
		}
		reportAgainst(b, table.AtMost(0.1), (p.cpuTime()-used).Seconds()/time.Since(began).Seconds(), "processors")
	}
}
