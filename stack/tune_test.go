package stack_test

import (
	"context"
	"net"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/uto-stack/uto-stack/stack"
)

func advertising(timeout time.Duration) *stack.TCP {
	return &stack.TCP{UTO: stack.UTO{Enabled: true, Advertise: timeout}}
}

func TestSettingsPerConnection(t *testing.T) {
	n := newNetwork(t, stack.TCP{})
	client, server := connect(t, n.client, n.server, serverAddr, advertising(time.Hour), advertising(5*time.Minute))
	if got := server.Settings(); got != *advertising(5 * time.Minute) {
		t.Errorf("the listener passed on %+v", got)
	}
	if got := client.Info().UTO; got.Remote != 5*time.Minute || got.Effective != time.Hour {
		t.Errorf("the client has %+v", got)
	}
	if other, _ := n.connect(t); other.Settings() != (stack.TCP{}) {
		t.Errorf("the next connection has %+v, not the stack's settings", other.Settings())
	}
	if err := client.Configure(stack.TCP{Plain: true}); err == nil {
		t.Error("the connection became plain after its handshake")
	}
}

func TestWaitPeerTimeoutFollowsThePeer(t *testing.T) {
	client, server := newNetwork(t, *advertising(time.Hour)).connect(t)
	if got, err := server.WaitPeerTimeout(patient(t), 0); got != time.Hour || err != nil {
		t.Fatalf("at first: %v, %v", got, err)
	}
	brief, cancel := context.WithTimeout(t.Context(), time.Millisecond)
	defer cancel()
	_, err := server.WaitPeerTimeout(brief, time.Hour)
	wantError(t, "with no change", err, context.DeadlineExceeded)

	check(t, client.Configure(*advertising(2 * time.Hour)))
	write(t, client, "x")
	if got, err := server.WaitPeerTimeout(patient(t), time.Hour); got != 2*time.Hour || err != nil {
		t.Fatalf("after a change: %v, %v", got, err)
	}
	go client.Abort()
	_, err = server.WaitPeerTimeout(patient(t), 2*time.Hour)
	wantError(t, "after a reset", err, syscall.ECONNRESET)
}

func TestWaitPeerTimeoutEndsWithClose(t *testing.T) {
	client, _ := newNetwork(t, *advertising(time.Hour)).connect(t)
	time.AfterFunc(time.Millisecond, func() { _ = client.Close() })
	_, err := client.WaitPeerTimeout(patient(t), time.Hour)
	wantError(t, "WaitPeerTimeout", err, net.ErrClosed)
}

func TestWaitPeerTimeoutRefusesPlain(t *testing.T) {
	client, _ := newNetwork(t, stack.TCP{Plain: true}).connect(t)
	if _, err := client.WaitPeerTimeout(patient(t), 0); err == nil || !strings.Contains(err.Error(), "turn UTO on") {
		t.Errorf("got %v", err)
	}
}

func TestKeepAliveFindsADeadPeer(t *testing.T) {
	n := newNetwork(t, stack.TCP{})
	client, _ := n.connect(t)
	n.uplink.cut.Store(true)
	check(t, client.SetKeepAlive(net.KeepAliveConfig{Enable: true, Idle: time.Minute, Count: 2}))
	n.clock.Advance(time.Minute + 2*15*time.Second - time.Second)
	if state := client.Info().State; state != "ESTABLISHED" {
		t.Fatalf("%s before the last probe has had its time", state)
	}
	n.clock.Advance(2 * time.Second)
	wantError(t, "Read", readError(client), syscall.ETIMEDOUT)
}
