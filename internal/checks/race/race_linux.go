package race

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/header"

	"github.com/uto-stack/uto-stack/internal/checks/rig"
	"github.com/uto-stack/uto-stack/internal/lab/emulator"
	"github.com/uto-stack/uto-stack/internal/lab/realtime"
	"github.com/uto-stack/uto-stack/internal/lab/scenario"
)

var (
	addrs     = [2]netip.Addr{scenario.Client: netip.MustParseAddr("10.77.0.1"), scenario.Server: netip.MustParseAddr("10.77.0.2")}
	rivalAddr = netip.MustParseAddr("10.77.0.3")
)

const flowPort, rivalPort = 9000, 9001

// Race is one run.
type Race struct {
	// Scenario has one endless flow to measure. A second is its rival, which a
	// Linux host of its own runs beside the client.
	Scenario scenario.Scenario
	// Linux says, by side, where the kernel stands in for the scenario's end.
	// It runs that end's congestion control, or else CUBIC, and is told of nothing.
	Linux [2]bool
	Seed  uint64
	// NoSACK turns SACK off at each end that is not Linux.
	NoSACK bool
	// Pcap, unless empty, records the packets of a sender that is not Linux.
	Pcap string
}

// Result is what happened in the scenario's measured interval.
type Result struct {
	// Goodput is what the receiving application read, in Mbit/s.
	Goodput, RivalGoodput float64
	// Retransmits counts the segments whose data had entered the path before, and
	// Dropped those that the queue or a policer discarded. Both leave out the rival's.
	Retransmits, Dropped int
	// MedianWait and Wait95 are the median and the 95th percentile of the time
	// that the sender's data segments spent in the queue.
	MedianWait, Wait95 time.Duration
	// Resume is the time from the end of the last interruption to the next
	// byte read. It is emulator.Forever if none came.
	Resume time.Duration
	realtime.Stats
}

// Run takes as long as the scenario lasts.
func (r Race) Run(ctx context.Context) (Result, error) {
	s := r.Scenario
	if err := s.Validate(); err != nil {
		return Result{}, err
	}
	if len(s.Flows) > 2 || slices.ContainsFunc(s.Flows, func(f scenario.Flow) bool { return f.Bytes != 0 || f.Delay != 0 }) ||
		s.Flows[0].Client != (scenario.Overlay{}) || s.Flows[0].Server != (scenario.Overlay{}) {
		return Result{}, fmt.Errorf("%s cannot be raced: give it one endless flow with no settings or delay of its own, and at most one rival", s.Name)
	}
	var result Result
	err := rig.Run(func(t rig.T) {
		client, server := r.newHost(t, scenario.Client, s.Client), r.newHost(t, scenario.Server, s.Server)
		flows := []*flow{{client: client, server: server, port: flowPort, from: s.Flows[0].From, start: s.Flows[0].Start}}
		for _, f := range s.Flows[1:] {
			end, _ := f.Client.Over(scenario.End{}) // Only its congestion control counts.
			flows = append(flows, &flow{client: newLinuxHost(t, rivalAddr, end.CC), server: server, port: rivalPort, from: f.From, start: f.Start})
		}
		result = r.play(ctx, t, [2]host{scenario.Client: client, scenario.Server: server}, flows)
	})
	return result, err
}

func (r Race) newHost(t rig.T, side scenario.Side, end scenario.End) host {
	if r.Linux[side] {
		return newLinuxHost(t, addrs[side], end.CC)
	}
	var pcap string
	if r.Pcap != "" && side == r.Scenario.Flows[0].From {
		pcap = r.Pcap
	}
	h := newStackHost(t, addrs[side], end, pcap)
	if r.NoSACK {
		if err := h.stack.GVisor().SetTransportProtocolOption(header.TCPProtocolNumber, new(tcpip.TCPSACKEnabled(false))); err != nil {
			t.Fatalf("turn SACK off: %v", err)
		}
	}
	return h
}

// play measures the first flow. A second is the rival's.
func (r Race) play(ctx context.Context, t rig.T, hosts [2]host, flows []*flow) Result {
	s, measured := r.Scenario, flows[0]
	config := realtime.Config{Path: s.Path, Seed: r.Seed, Servers: []realtime.Port{measured.server.port()}}
	for _, f := range flows {
		config.Clients = append(config.Clients, f.client.port())
	}
	link, err := realtime.New(config)
	rig.Check(t, err)
	var running sync.WaitGroup
	ctx, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	finished := errors.New("finished")
	link.At(s.Duration, func() { stop(finished) })
	err = s.Timeline.Play(link, link.Path, func(side scenario.Side, notice scenario.Notice) {
		running.Go(func() { hosts[side].tell(notice) })
	})
	rig.Check(t, err)

	wire := &meter{sender: addrs[measured.from]}
	direction := [2]*emulator.Link{link.Path.Up, link.Path.Down}[measured.from]
	direction.Tap = func(e emulator.Event, packet []byte) {
		wire.see(e, packet, within(s.Measured, link.Now()))
	}
	direction.Queued = func(packet []byte, wait time.Duration) {
		if within(s.Measured, link.Now()) {
			wire.queued(packet, wait)
		}
	}
	start := time.Now()
	for _, f := range flows {
		f.sink = newSink(start, s)
		running.Go(func() { stop(f.run(ctx)) })
	}
	stop(link.Run(ctx))
	running.Wait()
	if err := context.Cause(ctx); !errors.Is(err, finished) {
		t.Fatalf("%v", err)
	}

	result := Result{
		Goodput: measured.sink.goodput(), Resume: measured.sink.resume,
		Retransmits: wire.retransmits, Dropped: wire.dropped, Stats: link.Stats(),
		MedianWait: wire.wait(50), Wait95: wire.wait(95),
	}
	if len(flows) > 1 {
		result.RivalGoodput = flows[1].sink.goodput()
	}
	return result
}
