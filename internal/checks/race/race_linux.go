package race

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"
	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/header"

	"github.com/uto-stack/uto-stack/internal/checks/rig"
	"github.com/uto-stack/uto-stack/internal/lab"
	"github.com/uto-stack/uto-stack/internal/lab/emulator"
	"github.com/uto-stack/uto-stack/internal/lab/live"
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
	// Goodput is what reached the receiver in order, in Mbit/s.
	Goodput, RivalGoodput float64
	// Retransmits counts the segments whose data had entered the path before, and
	// Dropped those that the queue or a policer discarded. Both leave out the rival's.
	Retransmits, Dropped int
	// MedianWait and Wait95 are the median and the 95th percentile of the time
	// that the sender's data segments spent in the queue.
	MedianWait, Wait95 time.Duration
	// Resume is the time from the end of the last interruption to the next
	// byte in order. It is emulator.Forever if none came, or nothing interrupts.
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
	if !slices.ContainsFunc(s.Flows, func(f scenario.Flow) bool { return f.Start == 0 }) {
		return Result{}, fmt.Errorf("%s cannot be raced: the clock starts with the first packet, so start a flow at 0s", s.Name)
	}
	var result Result
	err := rig.Run(func(t rig.T) {
		client, server := r.newHost(t, scenario.Client, s.Client), r.newHost(t, scenario.Server, s.Server)
		flows := []*flow{{client: client, server: server, port: flowPort, from: s.Flows[0].From, start: s.Flows[0].Start}}
		for _, f := range s.Flows[1:] {
			end, _ := f.Client.Over(scenario.End{}) // Only its congestion control counts.
			flows = append(flows, &flow{client: newLinuxHost(t, rivalAddr, end.CC), server: server, port: rivalPort, from: f.From, start: f.Start})
		}
		result = r.play(ctx, t, flows)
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
func (r Race) play(ctx context.Context, t rig.T, flows []*flow) Result {
	s := r.Scenario
	hosts := ends{server: flows[0].server, work: func(ctx context.Context) error {
		group, ctx := errgroup.WithContext(ctx)
		for _, f := range flows {
			group.Go(func() error { return f.run(ctx) })
		}
		return group.Wait()
	}}
	for _, f := range flows {
		hosts.clients = append(hosts.clients, f.client)
	}
	var rival *lab.Meter
	var before, after lab.Waste
	o, stats, err := live.Play(ctx, s, r.Seed, hosts, func(link *realtime.Link, m *lab.Meter) {
		m.Only = sentBy(flows[0].from, addrs[scenario.Client])
		link.At(s.Measured.From, func() { before = m.Waste() })
		link.At(s.Measured.To, func() { after = m.Waste() })
		if len(flows) > 1 {
			rival = lab.NewMeter(s, link, link.Path)
			rival.Only = sentBy(flows[1].from, rivalAddr)
		}
	})
	rig.Check(t, err)

	result := Result{
		Goodput: o.Goodput, Resume: emulator.Forever, Stats: stats,
		Retransmits: after.Resent - before.Resent, Dropped: after.Dropped - before.Dropped,
	}
	if o.QueueWait != nil {
		result.MedianWait, result.Wait95 = duration(o.QueueWait.P50), duration(o.QueueWait.P95)
	}
	if o.ResumedAfter != nil {
		result.Resume = duration(*o.ResumedAfter)
	}
	if rival != nil {
		result.RivalGoodput = rival.Stop().Goodput
	}
	return result
}

func duration(seconds float64) time.Duration { return time.Duration(seconds * float64(time.Second)) }
