// Package lab runs scenarios on real stacks in virtual time, and measures them.
package lab

import (
	"context"
	"fmt"
	"time"

	"github.com/uto-stack/uto-stack/internal/lab/scenario"
	"github.com/uto-stack/uto-stack/internal/lab/sim"
)

// Run plays a scenario. The same seed gives the same result.
func Run(s scenario.Scenario, seed uint64) (Result, error) {
	return (&run{scenario: s, seed: seed}).play(context.Background())
}

// run is a scenario in play.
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
	// atHandover is the count at the start of the last handover.
	atHandover Waste
}

// eventsPerCheck is how often a run reports its progress and can be stopped.
const eventsPerCheck = 4096

func (r *run) play(ctx context.Context) (_ Result, err error) {
	s := r.scenario
	if err := s.Validate(); err != nil {
		return Result{}, err
	}
	if len(s.Flows) > scenario.MostFlows {
		return Result{}, fmt.Errorf("%d flows are too many: give at most %d", len(s.Flows), scenario.MostFlows)
	}
	if r.net, err = sim.New(sim.Config{Seed: r.seed, Path: s.Path, Client: host(s.Client), Server: host(s.Server)}); err != nil {
		return Result{}, fmt.Errorf("set up the simulation: %w", err)
	}
	defer r.net.Close()
	if err := r.schedule(); err != nil {
		return Result{}, err
	}
	events := 0
	stopped := r.net.RunUntil(s.Duration, func() bool {
		if events++; events%eventsPerCheck != 0 {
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
	port, over := uint16(sim.Port), r.scenario.Timeline.Clear()
	for _, planned := range r.scenario.Flows {
		f := &flow{Flow: planned, net: r.net, measured: r.scenario.Measured, clear: over}
		if err := f.schedule(port); err != nil {
			return err
		}
		r.flows = append(r.flows, f)
		port++
	}
	r.flows[0].history = r.history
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

func (r *run) watch(s sim.Segment) {
	if s.Resent && s.Len > 0 {
		r.resent++
	}
	first := r.flows[0]
	serverPort := s.DstPort
	if s.From == sim.Server {
		serverPort = s.SrcPort
	}
	if r.history != nil && first.sender != nil && s.From == simSide(first.From) && serverPort == sim.Port {
		r.history.sent(s, first.sender.Info())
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
