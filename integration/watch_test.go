//go:build integration

package integration

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/uto-stack/uto-stack/watch"
)

// watchedHost has its default routes on eth0, a spare eth1, and a watcher.
// Each cable ends at a port in the same namespace.
type watchedHost struct {
	*host
	// events has no buffer, so a watcher that reports stalls until it is heard.
	events chan watch.Event
}

func newWatchedHost(t *testing.T) *watchedHost {
	h := &watchedHost{newHost(t), make(chan watch.Event)}
	for n := range 2 {
		h.IP(`link add eth%d type veth peer name port%[1]d; link set port%[1]d up; link set eth%[1]d up
			addr add 10.%[1]d.0.9/24 dev eth%[1]d; addr add fd0%[1]d::9/64 dev eth%[1]d nodad`, n)
	}
	thread := enter(t, h.Path())
	ended := make(chan error)
	go func() { ended <- thread.Do(func() error { return h.watch(t.Context()) }) }()
	t.Cleanup(func() {
		if err := <-ended; !errors.Is(err, context.Canceled) {
			t.Errorf("the watcher ended with %v", err)
		}
	})
	// Only a report shows that the watcher has taken its first snapshot.
	eventually(t, "the watcher reports", func() bool {
		h.IP("route flush exact 0/0")
		time.Sleep(200 * time.Millisecond)
		h.IP("route add default via 10.0.0.1 metric 100; route replace default via fe80::1 dev eth0 metric 100")
		return h.next(time.Second) != 0
	})
	return h
}

// watch runs as nobody, on a thread that is not used again.
func (h *watchedHost) watch(ctx context.Context) error {
	if _, _, errno := unix.RawSyscall(unix.SYS_SETUID, 65534, 0, 0); errno != 0 {
		return errno
	}
	return watch.Run(ctx, func(event watch.Event) {
		select {
		case h.events <- event:
		case <-ctx.Done():
		}
	})
}

// keepSecondaries lets an address outlive the first of its subnet or peer.
func (h *watchedHost) keepSecondaries() {
	h.Run("sh", "-c", "echo 1 >/proc/sys/net/ipv4/conf/all/promote_secondaries")
}

// next returns zero if there is no event in time.
func (h *watchedHost) next(within time.Duration) watch.Event {
	select {
	case event := <-h.events:
		return event
	case <-time.After(within):
		return 0
	}
}

// expect checks that commands cause that one event, or with zero none.
func (h *watchedHost) expect(want watch.Event, commands string) {
	h.t.Helper()
	h.IP("%s", commands)
	if want != 0 {
		if got := h.next(patience); got != want {
			h.t.Fatalf("%s: got event %v, want %v", commands, got, want)
		}
	}
	if got := h.next(350 * time.Millisecond); got != 0 {
		h.t.Fatalf("%s: got the needless event %v", commands, got)
	}
}

func TestWatcherTellsMovesFromNoise(t *testing.T) {
	for name, story := range map[string]func(*watchedHost){
		"moves": func(h *watchedHost) {
			h.expect(watch.Moved, "route replace default via 10.0.0.2 metric 100")
			h.expect(watch.Moved, "route replace default via fe80::2 dev eth0 metric 100")
			h.expect(watch.Moved, "addr add 10.0.0.9/16 dev eth0; addr del 10.0.0.9/24 dev eth0")
			h.expect(watch.Moved, "addr add fd09::9/64 dev eth0; addr change fd00::9/64 dev eth0 preferred_lft 0")
			h.expect(watch.Moved, "route add default via 10.1.0.1 metric 50; route add default via fe80::2 dev eth1 metric 50")
			h.expect(watch.Moved, "link set port1 down")
		},
		"noise": func(h *watchedHost) {
			h.expect(0, "addr change 10.0.0.9/24 dev eth0 valid_lft 600 preferred_lft 600")
			h.expect(0, "addr del 10.0.0.9/24 dev eth0; addr add 10.0.0.9/24 dev eth0; route add default via 10.0.0.1 metric 100")
			h.expect(0, "addr add fd00::abc/64 dev eth0; route add default via 10.1.0.1 metric 200; route add 10.9.0.0/16 via 10.0.0.2")
			h.expect(0, "link del eth1")
		},
		"replug": func(h *watchedHost) {
			h.expect(0, "link set port0 down")
			h.expect(watch.LinkUp, "link set port0 up")
			h.expect(watch.LinkUp, "link set port0 down; link set port0 up")
		},
		"tunnel": func(h *watchedHost) {
			h.expect(0, "route add default dev eth1 table 51820; rule add not fwmark 51820 table 51820")
			h.expect(watch.Moved, "route replace default via 10.0.0.2 dev eth0 metric 100")
		},
		"point to point": func(h *watchedHost) {
			h.keepSecondaries()
			h.expect(watch.Moved, "addr add 10.5.0.9 peer 10.6.0.1 dev eth1; route add default via 10.6.0.1 metric 50")
			h.expect(0, "addr change 10.5.0.9 peer 10.6.0.1 dev eth1 valid_lft 600 preferred_lft 600")
			h.expect(0, "addr add 10.5.0.8 peer 10.6.0.1 dev eth1")
			h.expect(watch.Moved, "addr del 10.5.0.9 peer 10.6.0.1 dev eth1")
			h.expect(watch.Moved, "route replace default dev eth1 metric 50")
			h.expect(watch.Moved, "addr add 10.5.0.7 peer 10.6.0.1 dev eth1; addr del 10.5.0.8 peer 10.6.0.1 dev eth1")
			h.expect(watch.Moved, "addr add 10.5.0.7 peer 10.6.0.2 dev eth1; addr del 10.5.0.7 peer 10.6.0.1 dev eth1")
		},
		"point to point, IPv6": func(h *watchedHost) {
			h.expect(0, "addr add fd05::9 peer fe80::1 dev eth0 nodad")
			h.expect(watch.Moved, "addr del fd00::9/64 dev eth0")
			h.expect(0, "addr add fd05::8 peer fe80::1 dev eth0 nodad; addr del fd05::9 peer fe80::1 dev eth0")
			h.expect(watch.Moved, "addr add fd06::8 peer fe80::1 dev eth0 nodad; addr del fd05::8 peer fe80::1 dev eth0")
		},
		"peer with a subnet": func(h *watchedHost) {
			h.keepSecondaries()
			h.expect(watch.Moved, "addr add 10.5.0.9 peer 10.5.0.1/24 dev eth1; route add default via 10.5.0.1 metric 50")
			h.expect(0, "addr add 10.5.0.8 peer 10.5.0.1/24 dev eth1; addr del 10.5.0.9 peer 10.5.0.1/24 dev eth1")
		},
		"multipath": func(h *watchedHost) {
			h.expect(watch.Moved, "route replace default metric 100 nexthop via 10.0.0.1 nexthop via 10.1.0.1")
			h.expect(0, "route replace default metric 100 nexthop via 10.1.0.1 nexthop via 10.0.0.1")
			h.expect(watch.Moved, "route replace default metric 100 nexthop via 10.1.0.2 nexthop via 10.0.0.1")
			h.expect(watch.Moved, "link set port1 down")
		},
		"nexthop objects": func(h *watchedHost) {
			// In this mode a route shows nothing of its next hops but their number.
			h.Run("sh", "-c", "echo 0 >/proc/sys/net/ipv4/nexthop_compat_mode")
			h.expect(0, "nexthop add id 1 via 10.0.0.1 dev eth0; nexthop add id 9 group 1; route replace default nhid 9 metric 100")
			h.expect(watch.Moved, "nexthop replace id 1 via 10.0.0.2 dev eth0")
			h.expect(watch.Moved, "nexthop add id 2 via 10.1.0.1 dev eth1; nexthop replace id 9 group 1/2")
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			story(newWatchedHost(t))
		})
	}
}

func TestWatcherSurvivesAnOverflow(t *testing.T) {
	h := newWatchedHost(t)
	h.IP("route replace default via 10.0.0.2 metric 100")
	time.Sleep(time.Second) // The watcher stalls in its report.
	var flood strings.Builder
	for addr, n := netip.MustParseAddr("10.128.0.0"), 0; n < 5000; addr, n = addr.Next(), n+1 {
		fmt.Fprintf(&flood, "route add %v dev eth1\n", addr)
	}
	h.IP("%sroute replace default via 10.0.0.3 metric 100", &flood)
	if drops := h.Run("awk", "NR > 1 { sum += $9 } END { print sum }", "/proc/net/netlink"); drops == "0\n" {
		t.Fatal("the kernel has dropped no notification")
	}
	for _, move := range []string{"before", "lost in"} {
		if got := h.next(patience); got != watch.Moved {
			t.Fatalf("the move %s the overflow gave event %v", move, got)
		}
	}
	h.expect(watch.Moved, "route replace default via 10.0.0.4 metric 100")
}

func TestSandboxNoticesMoves(t *testing.T) {
	t.Parallel()
	router := newHost(t)
	h := router.attach(1)
	router.IP("addr add 10.77.1.3/24 dev port1")
	router.Listen("10.77.1.1:80")
	dir := tempDirIn(t, filepath.Dir(binary))
	sandbox := &process{host: h, control: filepath.Join(dir, "control")}
	cmd := h.sandbox("--watch --control "+sandbox.control, hostPython, "-uc", `
import socket, sys
connection = socket.create_connection(("10.77.1.1", 80))
print("connected")
sys.stdin.read()`)
	_, err := cmd.StdinPipe()
	check(t, err)
	h.launch(cmd)
	moves := func() int { return sandbox.onlyConn().LMDR.LocalMoves }
	if got := moves(); got != 0 {
		t.Fatalf("setting the sandbox up counts as %d moves", got)
	}
	h.IP("route replace default via 10.77.1.3")
	eventually(t, "the sandbox knows of the host's move", func() bool { return moves() == 1 })
}
