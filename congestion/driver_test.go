package congestion

import (
	"slices"
	"testing"
	"time"
)

const (
	mss       = 1000
	roundTrip = 100 * time.Millisecond
	// firstSeq makes every test cross the wrap of sequence numbers.
	firstSeq = Seq(1<<32 - 15*mss)
)

// driver plays the application, the path and the receiver. Packets are numbered
// from zero.
type driver struct {
	Sender
	t      *testing.T
	now    time.Duration
	unsent int
	// peerLimited blames the peer's window whenever nothing is unsent.
	peerLimited bool
	// stamps holds each packet's timestamps, one for each transmission.
	stamps [][]Stamp
	// sent lists the transmissions since the test last looked.
	sent []int
}

func newDriver(t *testing.T, change func(*Config)) *driver {
	c := Config{MinRTO: 200 * time.Millisecond, MaxRTO: 2 * time.Minute, SACK: true, Timestamps: true}
	if change != nil {
		change(&c)
	}
	d := &driver{t: t, now: time.Hour}
	d.Init(c, firstSeq, roundTrip)
	return d
}

func seqOf(packet int) Seq { return firstSeq + Seq(packet*mss) }

func (d *driver) stamp() Stamp { return Stamp(d.now / time.Millisecond) }

func (d *driver) SendNew(packets int) Burst {
	packets = min(packets, d.unsent)
	d.unsent -= packets
	for range packets {
		d.sent = append(d.sent, len(d.stamps))
		d.stamps = append(d.stamps, []Stamp{d.stamp()})
	}
	return Burst{Length: packets * mss, MSS: mss, Stamp: d.stamp(), Blocked: d.peerLimited}
}

func (d *driver) Resend(r Range) Stamp {
	packet := int(r.Start-firstSeq) / mss
	d.sent = append(d.sent, packet)
	d.stamps[packet] = append(d.stamps[packet], d.stamp())
	return d.stamp()
}

func (d *driver) write(packets int) {
	d.unsent += packets
	d.Transmit(d.now, d)
}

func (d *driver) wait(duration time.Duration) {
	end := d.now + duration
	for d.Deadline() <= end {
		d.now = max(d.now, d.Deadline())
		d.OnTimer(d.now)
		d.Transmit(d.now, d)
	}
	d.now = end
}

func (d *driver) waitForTimeout() {
	for before := d.counters.Timeouts; d.counters.Timeouts == before; {
		d.wait(d.Deadline() - d.now)
	}
}

type ackOption func(*driver, *Ack)

// sack reports the packets from first up to, but without, end.
func sack(first, end int) ackOption {
	return func(_ *driver, a *Ack) { a.Blocks = append(a.Blocks, Range{seqOf(first), seqOf(end)}) }
}

// echo echoes one transmission of a packet. The original is number zero.
func echo(packet, nth int) ackOption {
	return func(d *driver, a *Ack) { a.Echo, a.HasEcho = d.stamps[packet][nth], d.config.Timestamps }
}

// ack acknowledges the packets before next.
func (d *driver) ack(next int, options ...ackOption) {
	a := Ack{Cumulative: seqOf(next), Bare: true}
	for _, option := range options {
		option(d, &a)
	}
	d.OnAck(d.now, &a)
	d.Transmit(d.now, d)
}

// fillWindow runs slow start until so many packets are in flight, with more to
// send, and returns the oldest of them.
func (d *driver) fillWindow(packets int) (oldest int) {
	d.write(1 << 20)
	for int(d.inFlight()) < packets {
		d.wait(max(time.Duration(int32(d.stamps[oldest][0]-d.stamp()))*time.Millisecond+roundTrip, time.Millisecond))
		oldest++
		d.ack(oldest, echo(oldest-1, 0))
	}
	d.sent = nil
	return oldest
}

// setWindow stands in for the exchanges that would lead to a window.
func (d *driver) setWindow(cwnd, ssthresh int32) {
	d.controller = controllers[d.config.Algorithm].create(cwnd, ssthresh)
	d.timers.lastSentAt, d.path.usedAt = d.now, d.now
}

func (d *driver) expectSent(packets ...int) {
	d.t.Helper()
	if !slices.Equal(d.sent, packets) {
		d.t.Fatalf("sent packets %v, want %v", d.sent, packets)
	}
	d.sent = nil
}

func (d *driver) resends() (n int) {
	for _, stamps := range d.stamps {
		n += len(stamps) - 1
	}
	return n
}

func expect[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s is %v, want %v", what, got, want)
	}
}
