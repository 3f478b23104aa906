package stack_test

import (
	"slices"
	"testing"
	"time"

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
		got = slices.Compact(got)
		if len(got) < len(want) || !slices.Equal(got[:len(want)], want) {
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
