package tcptest

import (
	"context"
	"slices"
	"testing"
	"time"

	"github.com/uto-stack/uto-stack/internal/lab/emulator"
	"github.com/uto-stack/uto-stack/internal/lab/sim"
	"github.com/uto-stack/uto-stack/stack"
)

func TestEventsReportEifelsFindings(t *testing.T) {
	path := emulator.Symmetric(10*emulator.Mbit, 80*time.Millisecond, 0)
	n, err := sim.New(sim.Config{Path: path, Client: sim.HostConfig{SendBuffer: 256 << 10}})
	check(err)
	defer n.Close()
	s, err := stack.Extend(n.Client.Stack, stack.TCP{})
	check(err)
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	events := s.Events(ctx)
	client, _, err := n.Connect()
	check(err)
	client.Send(sim.Endless)
	n.Run(2 * time.Second)

	uplink, late := n.Link(sim.Client), path.Up
	late.Reorder, late.ReorderDelay = 1, 40*time.Millisecond
	check(uplink.SetParams(late))
	n.Watch = func(s sim.Segment) {
		if s.From == sim.Client { // only one segment is late
			check(uplink.SetParams(path.Up))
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
	got = slices.Compact(got)
	if !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}
