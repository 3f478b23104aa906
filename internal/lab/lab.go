// Package lab runs scenarios on real stacks in virtual time, and measures them.
package lab

import (
	"cmp"
	"errors"
	"fmt"
	"math"

	"github.com/uto-stack/uto-stack/internal/scenario"
	"github.com/uto-stack/uto-stack/internal/sim"
)

// Run plays a scenario. The same seed gives the same result.
func Run(s scenario.Scenario, seed uint64) (Result, error) {
	if err := s.Validate(); err != nil {
		return Result{}, err
	}
	if len(s.Flows) > mostFlows {
		return Result{}, fmt.Errorf("%d flows are too many: give at most %d", len(s.Flows), mostFlows)
	}
	n, err := sim.New(sim.Config{Seed: seed, Path: s.Path, Client: host(s.Client), Server: host(s.Server)})
	if err != nil {
		return Result{}, fmt.Errorf("set up the simulation: %w", err)
	}
	defer n.Close()

	r := &run{scenario: s, net: n}
	if err := r.schedule(); err != nil {
		return Result{}, err
	}
	n.RunTo(s.Duration)
	return r.result()
}

// mostFlows leaves each flow a port of its own at both ends.
const mostFlows = (math.MaxUint16 - sim.Port) / 2

func host(e scenario.End) sim.HostConfig {
	return sim.HostConfig{TCP: e.TCP, Reno: e.Reno, SendBuffer: e.SendBuffer}
}

// run is a scenario in play.
type run struct {
	scenario scenario.Scenario
	net      *sim.Net
	flows    []*flow
	resent   int
	// atHandover is the count at the start of the last handover.
	atHandover Waste
}

// flow is a transfer in play. An end is nil until it has its socket.
type flow struct {
	scenario.Flow
	sender, receiver *sim.Conn
	dialErr          error
}

func (r *run) schedule() error {
	r.net.Watch = func(s sim.Segment) {
		if s.Resent && s.Len > 0 {
			r.resent++
		}
	}
	if last, ok := r.scenario.Timeline.Last(scenario.Handover); ok {
		r.net.At(last.At, func() { r.atHandover = r.waste() })
	}
	port := uint16(sim.Port)
	for _, planned := range r.scenario.Flows {
		if err := r.add(&flow{Flow: planned}, port); err != nil {
			return err
		}
		port++
	}
	return r.scenario.Timeline.Play(r.net, r.net.Path, r.tell)
}

func (r *run) add(f *flow, port uint16) error {
	l, err := r.net.Server.Listen(port)
	if err != nil {
		return err
	}
	l.OnAccept = func(c *sim.Conn) { f.attach(scenario.Server, c) }
	r.net.At(f.Start, func() {
		var c *sim.Conn
		if c, f.dialErr = r.net.Client.Dial(port); f.dialErr == nil {
			f.attach(scenario.Client, c)
		}
	})
	r.flows = append(r.flows, f)
	return nil
}

func (f *flow) attach(side scenario.Side, c *sim.Conn) {
	if side != f.From {
		f.receiver = c
		return
	}
	f.sender = c
	c.Send(cmp.Or(f.Bytes, sim.Endless))
	c.CloseWrite()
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

func (f *flow) failure() error {
	if f.receiver != nil && !f.receiver.Intact() {
		return errors.New("the data arrived damaged: this is a bug, please report it")
	}
	return f.dialErr
}
