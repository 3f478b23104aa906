package stack_test

import (
	"context"
	"slices"
	"testing"
	"time"

	"github.com/uto-stack/uto-stack/internal/lab/emulator"
	"github.com/uto-stack/uto-stack/internal/lab/sim"
	"github.com/uto-stack/uto-stack/stack"
)

func TestEventsTellAConnectionsStory(t *testing.T) {
	n := newNetwork(t, stack.TCP{UTO: stack.UTO{Enabled: true, Advertise: 5 * time.Minute}, LMDR: stack.LMDR{Enabled: true}})
	clientEvents, serverEvents := n.client.Events(t.Context()), n.server.Events(t.Context())
	client, server := n.connect(t)
	n.client.Moved()
	write(t, client, "moved")
	expect(t, server, "moved")
	write(t, server, "seen")
	expect(t, client, "seen")
	n.client.LinkUp()
	n.uplink.cut.Store(true)
	cutAt := n.clock.Now()
	write(t, client, "lost")
	n.clock.Advance(time.Hour)
	check(t, n.client.Close())
	check(t, n.server.Close())

	story := func(events []stack.Event, want ...stack.EventKind) {
		t.Helper()
		var got []stack.EventKind
		for _, e := range events {
			got = append(got, e.Kind)
		}
		if got = slices.Compact(got); len(got) < len(want) || !slices.Equal(got[:len(want)], want) {
			t.Fatalf("got %v, want %v first", got, want)
		}
	}
	story(slices.Collect(serverEvents), stack.EventPeerUTOChanged, stack.EventUserTimeoutChanged, stack.EventRemoteMove)
	events := slices.Collect(clientEvents)
	story(events, stack.EventPeerUTOChanged, stack.EventUserTimeoutChanged, stack.EventLocalMove, stack.EventLinkUp,
		stack.EventRetransmissionTimeout, stack.EventUserTimeoutExpired)
	last := events[len(events)-1]
	if last.Remote != serverAddr || last.Local.String() != server.RemoteAddr().String() || last.Cwnd != 1 ||
		last.RemoteUTO != 5*time.Minute || last.EffectiveUTO != 5*time.Minute || last.Time.Sub(cutAt) != 5*time.Minute {
		t.Errorf("the last event is %+v, want the expiry 5 minutes after %v", last, cutAt)
	}
}

func TestEventsReportEifelsFindings(t *testing.T) {
	path := emulator.Symmetric(10*emulator.Mbit, 80*time.Millisecond, 0)
	n, err := sim.New(sim.Config{Path: path, Client: sim.HostConfig{SendBuffer: 256 << 10}})
	check(t, err)
	defer n.Close()
	s, err := stack.Extend(n.Client.Stack, stack.TCP{})
	check(t, err)
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	events := s.Events(ctx)
	client, _, err := n.Connect()
	check(t, err)
	client.Send(sim.Endless)
	n.Run(2 * time.Second)

	uplink, late := n.Link(sim.Client), path.Up
	late.Reorder, late.ReorderDelay = 1, 40*time.Millisecond
	check(t, uplink.SetParams(late))
	n.Watch = func(s sim.Segment) {
		if s.From == sim.Client { // only one segment is late
			check(t, uplink.SetParams(path.Up))
		}
	}
	n.Run(2 * time.Second)
	n.Path.Stall(1500 * time.Millisecond)
	n.Run(3 * time.Second)
	cancel()

	var got []stack.EventKind
	for e := range events {
		got = append(got, e.Kind)
		if e.Kind == stack.EventUndo && e.Cwnd < 10 {
			t.Errorf("an undo shows cwnd %d, want the restored one", e.Cwnd)
		}
	}
	want := []stack.EventKind{
		stack.EventSpuriousFastRetransmit, stack.EventUndo,
		stack.EventRetransmissionTimeout, stack.EventSpuriousTimeout, stack.EventUndo,
	}
	if got = slices.Compact(got); !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}
