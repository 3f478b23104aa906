// Package lab runs scenarios on real stacks in virtual time, and measures them.
package lab

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/uto-stack/uto-stack/internal/lab/emulator"
	"github.com/uto-stack/uto-stack/internal/lab/scenario"
	"github.com/uto-stack/uto-stack/internal/lab/sim"
)

// Run plays a scenario. The same seed gives the same result.
func Run(s scenario.Scenario, seed uint64) (Result, error) {
	return (&run{scenario: s, seed: seed}).play(context.Background())
}

// run is one simulation of a scenario.
type run struct {
	scenario scenario.Scenario
	seed     uint64
	// history, capture and progress may each be nil.
	history  *history
	capture  *capture
	progress func(now time.Duration)

	net    *sim.Net
	flows  []*flow
	resent int
	// waits are those in the queues, during the measured interval.
	waits histogram
	// atHandover is the count at the start of the last handover.
	atHandover Waste
}

// eventsPerCheck is how often a run reports its progress and can be stopped.
const eventsPerCheck = 4096

func (r *run) play(ctx context.Context) (_ Result, err error) {
	r.scenario = r.scenario.Drawn(r.seed)
	s := r.scenario
	if err := s.Validate(); err != nil {
		return Result{}, err
	}
	if len(s.Flows) > scenario.MostFlows {
		return Result{}, fmt.Errorf("%d flows are too many: give at most %d", len(s.Flows), scenario.MostFlows)
	}
	r.net, err = sim.New(sim.Config{Seed: r.seed, Path: s.Path, Client: host(s.Client), Server: host(s.Server)})
	if err != nil {
		return Result{}, fmt.Errorf("set up the simulation: %w", err)
	}
	defer func() {
		r.net.Close()
		r.net, r.flows = nil, nil // Their memory is free for the next run.
	}()
	if err := r.schedule(); err != nil {
		return Result{}, err
	}
	events := 0
	stopped := r.net.RunUntil(s.Duration, func() bool {
		events++
		if events%eventsPerCheck != 0 {
			return false
		}
		if r.progress != nil {
			r.progress(r.net.Now())
		}
		return ctx.Err() != nil
	})
	if stopped {
		return Result{}, context.Cause(ctx)
	}
	return r.result()
}

func host(e scenario.End) sim.HostConfig {
	return sim.HostConfig{TCP: e.TCP, UTOPolicy: e.UTOPolicy, CC: e.CC, SendBuffer: e.SendBuffer}
}

func (r *run) schedule() error {
	r.net.Watch = r.watch
	if last, ok := r.scenario.Timeline.Last(scenario.Handover); ok {
		r.net.At(last.At, func() { r.atHandover = r.waste() })
	}
	port, until, lazy := uint16(sim.Port), r.scenario.Timeline.Clear(), r.scenario.WritesLazily()
	for i, planned := range r.scenario.Flows {
		f := &flow{Flow: planned, index: i, net: r.net, measured: r.scenario.Measured, interruptedUntil: until, lazy: lazy, history: r.history}
		if err := f.schedule(&r.scenario, port); err != nil {
			return fmt.Errorf("flow %d: %w", i+1, err)
		}
		r.flows = append(r.flows, f)
		port++
	}
	delayed := slices.ContainsFunc(r.flows, func(f *flow) bool { return f.Delay != 0 })
	forwards := slices.ContainsFunc(r.scenario.Timeline, func(e scenario.Event) bool { return e.Old == emulator.Forward })
	for _, from := range []scenario.Side{scenario.Client, scenario.Server} {
		link := r.net.Link(simSide(from))
		link.Queued = func(packet []byte, wait time.Duration) { r.queued(from, packet, wait) }
		if !forwards {
			link.Horizon = r.scenario.Duration // A queue without a limit can hold more than the run delivers.
		}
		if delayed {
			link.ExtraDelay = func(packet []byte) time.Duration { return r.delayOf(from, packet) }
		}
	}
	if r.history != nil {
		r.history.followCapacity(r.net, r.net.Link(simSide(r.history.from)))
	}
	if r.capture != nil {
		r.capture.tap(r.net, simSide(r.flows[0].From))
	}
	return r.scenario.Timeline.Play(r.net, r.net.Path, r.tell)
}

func simSide(side scenario.Side) sim.Side {
	if side == scenario.Client {
		return sim.Client
	}
	return sim.Server
}

// flowOf returns the flow of a segment. Each has a port of its own at the server.
func (r *run) flowOf(s sim.Segment) *flow {
	if s.From == sim.Server {
		return r.flows[s.SrcPort-sim.Port]
	}
	return r.flows[s.DstPort-sim.Port]
}

func (r *run) watch(s sim.Segment) {
	f := r.flowOf(s)
	if s.Resent && s.Len > 0 {
		r.resent++
		f.tally.Retransmits++
	}
	if f.sender == nil || s.From != simSide(f.From) {
		return
	}
	f.sender.Transmitted(s)
	if r.history != nil && f.index == 0 {
		r.history.sent(s, f.sender.Info())
	}
}

func (r *run) delayOf(from scenario.Side, packet []byte) time.Duration {
	if s, isTCP := sim.Peek(simSide(from), packet); isTCP {
		return r.flowOf(s).Delay
	}
	return 0
}

func (r *run) queued(from scenario.Side, packet []byte, wait time.Duration) {
	if s, _ := sim.Peek(simSide(from), packet); s.Len == 0 {
		return
	}
	now := r.net.Now()
	if m := r.scenario.Measured; now >= m.From && now <= m.To {
		r.waits.add(wait)
	}
	if r.history != nil {
		r.history.queued(from, now, wait)
	}
}

func (r *run) tell(side scenario.Side, notice scenario.Notice) {
	h := r.net.Client
	if side == scenario.Server {
		h = r.net.Server
	}
	if notice == scenario.Moved {
		h.Moved()
	} else {
		h.LinkUp()
	}
}
