package live

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/uto-stack/uto-stack/internal/lab"
	"github.com/uto-stack/uto-stack/internal/lab/realtime"
	"github.com/uto-stack/uto-stack/internal/lab/scenario"
)

// Ends are the hosts of one run, with the server ready.
type Ends interface {
	// Ports returns where the hosts meet the path. They stay open until Close.
	Ports() (clients, servers []realtime.Port)
	// RunClient starts the client and waits for it. It returns soon after the
	// context ends, with any error, and may leave the client for Stop to end.
	RunClient(context.Context) (Exit, error)
	// Tell gives a notice to one side's stack. It does nothing for a TCP that cannot be told.
	Tell(context.Context, scenario.Side, scenario.Notice) error
	// Stop ends the programs. The path still carries their last packets, unmeasured.
	Stop()
	// Close removes the hosts, with or without a Stop before it.
	Close() error
}

// Exit is how a client ended.
type Exit struct {
	Took time.Duration
	// Status is a shell's: 128 and the signal's number for a client that was killed.
	Status int
}

var errOver = errors.New("the run is over")

// Play makes one run, which ends with the client or the scenario. The scenario's clock starts
// with the client's first packet, so the time that a host takes to start does not count.
// Before that, prepare gets the link and its meter. The caller closes the ends.
func Play(parent context.Context, s scenario.Scenario, seed uint64, ends Ends, prepare func(*realtime.Link, *lab.Meter)) (lab.Outcome, realtime.Stats, error) {
	config := realtime.Config{Path: s.Path, Seed: seed}
	config.Clients, config.Servers = ends.Ports()
	link, err := realtime.New(config)
	if err != nil {
		return lab.Outcome{}, realtime.Stats{}, err
	}
	meter := lab.NewMeter(s, link, link.Path)
	prepare(link, meter)

	ctx, end := context.WithCancelCause(parent)
	defer end(nil)
	var running sync.WaitGroup
	link.At(s.Duration, func() { end(errOver) })
	err = s.Timeline.Play(link, link.Path, func(side scenario.Side, notice scenario.Notice) {
		if ctx.Err() != nil {
			return
		}
		running.Go(func() {
			err := ends.Tell(ctx, side, notice)
			if err != nil {
				// A client that has just ended has no stack to tell.
				select {
				case <-ctx.Done():
				case <-time.After(time.Second):
					end(fmt.Errorf("cannot tell the %v of the timeline's event: %w", side, err))
				}
			}
		})
	})
	if err != nil {
		return lab.Outcome{}, realtime.Stats{}, err
	}
	var exit *Exit
	running.Go(func() {
		e, err := ends.RunClient(ctx)
		if err == nil && ctx.Err() == nil {
			exit, err = &e, errOver
		}
		end(err)
	})

	silent := time.AfterFunc(s.Duration, func() { end(errOver) })
	err = link.AwaitClient(ctx)
	silent.Stop()
	if err == nil {
		err = link.Run(ctx)
	}
	end(err)
	outcome, stats := meter.Stop(), link.Stats()

	last, cut := context.WithCancel(parent)
	defer cut()
	var carrying sync.WaitGroup
	carrying.Go(func() { _ = link.Run(last) }) // A port may go with its program.
	running.Wait()
	err = context.Cause(ctx)
	if errors.Is(err, errOver) {
		ends.Stop()
		err = context.Cause(parent)
	}
	cut()
	carrying.Wait()

	outcome.HasClient, outcome.Late = true, stats.MaxLate.Round(time.Microsecond).Seconds()
	if exit != nil {
		outcome.ClientTime, outcome.ClientStatus = new(exit.Took.Round(time.Microsecond).Seconds()), &exit.Status
	}
	return outcome, stats, err
}
