package stack_test

import (
	"context"
	"net/netip"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/uto-stack/uto-stack/stack"
)

func TestDialErrors(t *testing.T) {
	s := newStack(t, stack.Config{})
	for address, want := range map[string]error{"127.0.0.1:1": syscall.ECONNREFUSED, "[::1]:1": syscall.ECONNREFUSED, "192.0.2.1:1": noRouteError(s)} {
		conn, err := s.DialContext(patient(t), "tcp", address)
		wantError(t, address, err, want)
		if conn != nil {
			t.Errorf("%s: a failed dial gave %#v", address, conn)
		}
	}
	for _, c := range []struct{ network, address, want string }{
		{"unix", "127.0.0.1:1", "unknown network"},
		{"tcp46", "127.0.0.1:1", "unknown network"},
		{"tcp", "web.test:80", "give an IP address"},
		{"tcp", "127.0.0.1", "missing port"},
		{"tcp", "127.0.0.1:65536", "up to 65535"},
		{"tcp6", "127.0.0.1:1", "not in the family"},
		{"tcp", "[fe80::1%none]:1", `no link named "none"`},
	} {
		if _, err := s.DialContext(patient(t), c.network, c.address); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s %s: got %v, want %q", c.network, c.address, err, c.want)
		}
	}
	if _, err := s.DialTCP(patient(t), loopbackAddr, &stack.TCP{UserTimeout: -1}); err == nil || !strings.Contains(err.Error(), "negative") {
		t.Errorf("bad settings: got %v", err)
	}
}

func TestDialGivesUpWithItsContext(t *testing.T) {
	n := newNetwork(t, stack.TCP{})
	n.uplink.cut.Store(true)
	ctx, cancel := context.WithTimeout(t.Context(), 10*time.Millisecond)
	defer cancel()
	_, err := n.client.DialTCP(ctx, serverAddr, nil)
	wantError(t, "DialTCP", err, context.DeadlineExceeded)
	if left := n.client.Conns(); len(left) != 0 {
		t.Errorf("the dial left %+v", left)
	}
}

func TestDialEachKindOfAddress(t *testing.T) {
	for remote, wantFrom := range map[string]string{
		"10.0.0.2:80":          "10.0.0.1:",
		"[::ffff:10.0.0.2]:80": "10.0.0.1:",
		"[fd00::2]:80":         "[fd00::1]:",
		"[fe80::2%wire]:80":    "[fe80::1]:",
	} {
		n := newNetwork(t, stack.TCP{})
		client, server := connect(t, n.client, n.server, netip.MustParseAddrPort(remote), nil, nil)
		if from := server.RemoteAddr().String(); !strings.HasPrefix(from, wantFrom) || from != client.LocalAddr().String() {
			t.Errorf("%s: dialled from %v, and accepted from %s", remote, client.LocalAddr(), from)
		}
	}
}
