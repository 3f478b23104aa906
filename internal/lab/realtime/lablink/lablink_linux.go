package lablink

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/uto-stack/uto-stack/internal/lab"
	"github.com/uto-stack/uto-stack/internal/lab/emulator"
	"github.com/uto-stack/uto-stack/internal/lab/realtime"
	"github.com/uto-stack/uto-stack/internal/lab/scenario"
	"github.com/uto-stack/uto-stack/internal/lab/sim"
)

// Config describes a run.
type Config struct {
	// Scenario gives the path, the timeline and the duration. Its flows and
	// settings are left to the programs at the ends.
	Scenario scenario.Scenario
	Seed     uint64
	// Ends are by [scenario.Side].
	Ends [2]End
	// Container, if set, is the client, and the rest of its networks is the server.
	// The ends then give only their stacks.
	Container string
	// Interface names the interface in both namespaces.
	Interface string
	// StartNow starts the clock at once, and not at the first SYN, or at a container's first segment.
	StartNow bool
	// Pcap, if set, takes a capture at the client's end.
	Pcap io.Writer
}

// Result is what the link did once its clock had started.
type Result struct {
	Elapsed  time.Duration
	Up, Down emulator.Counters
	realtime.Stats
	// Untold counts the notices that did not reach a stack.
	Untold int
	// Report has one run, with the figures from the wire.
	Report *lab.Report
}

var errLeft = errors.New("the container has stopped or left a network, which ends the link")

// Run lasts until the scenario or the context ends. It calls say for each step,
// one call at a time, and a slow say delays no packet.
func Run(ctx context.Context, c Config, say func(line string)) (Result, error) {
	s := c.Scenario
	if err := s.Validate(); err != nil {
		return Result{}, err
	}
	ctx, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	var ports [2][]realtime.Port
	if c.Container != "" {
		diversion, err := divert(ctx, c.Container, func() { stop(errLeft) })
		if err != nil {
			return Result{}, err
		}
		defer diversion.Close()
		ports[scenario.Client], ports[scenario.Server] = diversion.Container, diversion.Network
	} else {
		for side, end := range c.Ends {
			port, err := end.addInterface(ctx, c.Interface, scenario.Side(side))
			if err != nil {
				return Result{}, err
			}
			defer func() { _ = port.File.Close() }()
			ports[side] = []realtime.Port{port}
		}
	}
	config := realtime.Config{Path: s.Path, Seed: c.Seed, Clients: ports[scenario.Client], Servers: ports[scenario.Server]}
	link, err := realtime.New(config)
	if err != nil {
		return Result{}, err
	}

	if slices.ContainsFunc(s.Flows, hasOwnKeys) {
		say("the link plays no flows, so a flow's own delay, cc and settings have no effect: all packets get the path's delay")
	}
	meter := lab.NewMeter(s, link, link.Path)
	recorder := lab.NewRecorder(s, []lab.Variant{{Name: "link", Label: "link"}}, c.Seed, 1, c.Pcap)
	recorder.Capture(0, meter)
	notify := newNotifier(ctx, c, link, say)
	err = play(ctx, c, link, notify)
	untold := notify.finish()
	if errors.Is(context.Cause(ctx), errLeft) {
		say(stamp(link.Now(), errLeft.Error()))
	}
	outcome := meter.Stop()
	outcome.Late = link.Stats().MaxLate.Round(time.Microsecond).Seconds()
	recorder.Record(0, 0, outcome)
	return Result{link.Now(), link.Path.Up.Counters(), link.Path.Down.Counters(), link.Stats(), untold, recorder.Report()}, err
}

func hasOwnKeys(f scenario.Flow) bool {
	return f.Delay != 0 || f.Client != scenario.Overlay{} || f.Server != scenario.Overlay{}
}

func play(ctx context.Context, c Config, link *realtime.Link, notify *notifier) error {
	s := c.Scenario
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	for _, e := range s.Timeline {
		link.At(e.At, func() { notify.announce(describe(e)) })
	}
	if err := s.Timeline.Play(link, link.Path, notify.tell); err != nil {
		return err
	}
	link.At(s.Duration, stop)

	ready := fmt.Sprintf("ready: %s is %v at the client and %v at the server", c.Interface, c.Ends[scenario.Client].Addr, c.Ends[scenario.Server].Addr)
	first, starts := "SYN", sim.IsSYN
	if c.Container != "" {
		// Its connections may all be open already.
		ready, first, starts = fmt.Sprintf("ready: %s is the client, behind the path", c.Container), "segment", sim.IsTCP
	}
	if c.StartNow {
		notify.lines <- ready
	} else {
		notify.lines <- ready + "; the first TCP " + first + " starts the clock"
		err := link.Await(ctx, func(_ bool, packet []byte) bool { return starts(packet) })
		if err != nil || ctx.Err() != nil {
			return explain(err)
		}
	}
	notify.announce(fmt.Sprintf("%s starts, and lasts %v", s.Name, s.Duration))
	return explain(link.Run(ctx))
}

func explain(portErr error) error {
	if portErr == nil {
		return nil
	}
	return errors.Join(portErr, errors.New("keep both interfaces until the run ends"))
}
