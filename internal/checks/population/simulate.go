package population

import (
	"errors"
	"time"

	"github.com/uto-stack/uto-stack/internal/lab"
	"github.com/uto-stack/uto-stack/internal/lab/sim"
)

// The rival's head start and the measured times are those of the scenario share-deep.
const headStart, sharedFrom, sharedTo = 2 * time.Second, 10 * time.Second, 30 * time.Second

// Result is what happened in the measured time.
type Result struct {
	// Goodput is in bits a second, as is that of a rival.
	Goodput, RivalGoodput float64
	// MedianWait is in the queue of the data's direction, in seconds.
	MedianWait float64
	// Dropped is the share of that direction's packets that found the queue full.
	Dropped float64
}

// Lossless returns the path without its random loss, which would keep CUBIC from using it.
func (p Path) Lossless() Path {
	p.Up.Loss, p.Down.Loss = 0, 0
	return p
}

// Alone runs one flow with the default settings, in virtual time.
func (p Path) Alone() (Result, error) { return p.simulate(false, From, To) }

// BesideCUBIC has the flow join one with our CUBIC, which runs on the same host.
func (p Path) BesideCUBIC() (Result, error) { return p.Lossless().simulate(true, sharedFrom, sharedTo) }

func (p Path) simulate(rival bool, from, to time.Duration) (Result, error) {
	n, err := sim.New(sim.Config{Seed: p.Seed, Path: p.Config, Client: sim.HostConfig{Late: p.Late}})
	if err != nil {
		return Result{}, err
	}
	defer n.Close()
	var received [2]int64
	start := func(flow uint16, cc string) error {
		l, err := n.Server.Listen(sim.Port + flow)
		if err != nil {
			return err
		}
		l.OnAccept = func(c *sim.Conn) {
			c.LatestOnly, c.OnReceive = true, func() { received[flow] = c.Received() }
		}
		c, err := n.Client.Socket()
		if err != nil {
			return err
		}
		err = errors.Join(c.Tune(sim.SocketConfig{CC: cc}), c.Connect(sim.Port+flow))
		c.LatestOnly = true
		c.Send(sim.Endless)
		return err
	}
	if rival {
		err = start(1, "cubic")
		n.Run(headStart)
	}
	if err := errors.Join(err, start(0, "")); err != nil {
		return Result{}, err
	}
	n.RunTo(from)
	var waits []time.Duration
	n.Path.Up.Queued = func(_ []byte, wait time.Duration) { waits = append(waits, wait) }
	before, droppedBefore := received, n.Path.Up.Counters().Dropped
	n.RunTo(to)

	rate := func(flow int) float64 { return 8 * float64(received[flow]-before[flow]) / (to - from).Seconds() }
	result := Result{Goodput: rate(0), RivalGoodput: rate(1)}
	if len(waits) > 0 {
		dropped := n.Path.Up.Counters().Dropped - droppedBefore
		result.MedianWait, result.Dropped = lab.PercentilesOf(waits).P50, float64(dropped)/float64(dropped+len(waits))
	}
	return result, nil
}
