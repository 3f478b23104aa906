package emulator

import (
	"cmp"
	"errors"
	"fmt"
	"time"
)

// Rate is a link's speed in bits per second.
type Rate int64

// Units of [Rate].
const (
	Kbit Rate = 1000
	Mbit Rate = 1000 * Kbit
	Gbit Rate = 1000 * Mbit
)

// timeToSend is how long a packet of size bytes occupies the transmitter.
func (r Rate) timeToSend(size int) time.Duration {
	if r == 0 {
		return 0
	}
	return time.Duration(size) * 8 * time.Second / time.Duration(r)
}

func (r Rate) bytesIn(d time.Duration) float64 { return float64(r) / 8 * d.Seconds() }

// Params describe one direction. The zero value delivers everything at once.
type Params struct {
	// Rate limits the direction. Zero means no limit.
	Rate Rate
	// Trace, if set, replaces Rate.
	Trace *Trace
	// Delay is the time from the transmitter to the far end.
	Delay time.Duration
	// Jitter adds up to this much to Delay, evenly spread. It keeps the order.
	Jitter time.Duration
	// Bunch, unless zero, holds each packet until the next multiple of this time, as
	// Wi-Fi does when it aggregates frames.
	Bunch time.Duration
	// Queue is the longest wait for the transmitter: a packet that would wait
	// longer is dropped. Zero means no limit.
	Queue time.Duration
	// QueuePackets is the most packets that the queue and the transmitter hold
	// together: one more is dropped. Zero means no limit.
	QueuePackets int
	// QueueBytes is the same limit in bytes.
	QueueBytes int
	// QueueBDP, unless zero, records that QueueBytes is so many bandwidth-delay
	// products, for whoever changes the rate or the delay. A link ignores it.
	QueueBDP float64
	// CoDel works within those limits.
	CoDel CoDel
	// Policer drops packets before they reach the queue.
	Policer Policer
	// Loss is the share of packets that are lost after the transmitter.
	Loss float64
	// LossBurst, unless zero, is the mean number of packets that are lost in a row.
	LossBurst float64
	// GilbertElliott, unless zero, loses packets on a link with no Loss.
	GilbertElliott GilbertElliott
	// Reorder is the share of packets that are late by ReorderDelay.
	Reorder      float64
	ReorderDelay time.Duration
	// Duplicate is the share of packets that arrive twice.
	Duplicate float64
	// MTU is the size of the largest packet carried. Zero means no limit.
	MTU int
	// ICMP tells the sender of each larger packet. See [Link.TooBigMessage].
	ICMP bool
}

// Validate reports the first parameter that cannot be used.
func (p Params) Validate() error {
	if p.Rate < 0 || min(p.MTU, p.QueuePackets, p.QueueBytes) < 0 || min(p.Delay, p.Jitter, p.Bunch, p.Queue, p.ReorderDelay, p.CoDel.Target, p.CoDel.Interval) < 0 {
		return errors.New("a rate, time, queue or MTU of the path is negative: give a positive one, or zero for none")
	}
	m := p.GilbertElliott
	for _, share := range []float64{p.Loss, p.Reorder, p.Duplicate, m.P, m.R, m.LossBad, m.LossGood} {
		if valid := share >= 0 && share <= 1; !valid {
			return fmt.Errorf("%v is no share of the packets: give a number from 0 to 1", share)
		}
	}
	if p.Reorder > 0 && p.ReorderDelay == 0 {
		return errors.New("reordered packets are late by no time: give a reordering delay")
	}
	return cmp.Or(p.validateLossBurst(), p.Policer.validate())
}

// Config describes a path. Up leads from the client to the server.
type Config struct{ Up, Down Params }

// Symmetric returns a path with the same rate and queue in both directions.
func Symmetric(rate Rate, roundTrip, queue time.Duration) Config {
	p := Params{Rate: rate, Delay: roundTrip / 2, Queue: queue}
	return Config{Up: p, Down: p}
}

// Validate reports the first parameter that cannot be used.
func (c Config) Validate() error {
	if err := c.Up.Validate(); err != nil {
		return fmt.Errorf("up: %w", err)
	}
	if err := c.Down.Validate(); err != nil {
		return fmt.Errorf("down: %w", err)
	}
	return nil
}
