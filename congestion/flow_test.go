package congestion

import (
	"cmp"
	"slices"
	"testing"
	"time"
)

const (
	// linkRate is in packets a second, so the path holds pathBDP packets.
	linkRate = 1000
	pathBDP  = 100
	endless  = 1 << 30
)

// flow puts a bottleneck and a receiver behind a driver, for exchanges that last
// too long to script.
type flow struct {
	*driver
	rate float64
	// queue is the longest wait for the bottleneck. Zero means no limit.
	delay, queue time.Duration
	// The receiver acknowledges every ackEvery packets, and the ACKs travel at
	// multiples of ackPeriod.
	ackEvery  int
	ackPeriod time.Duration
	// loses and delays, if set, are asked about each transmission.
	loses  func(packet int) bool
	delays func(packet int) time.Duration
	// onAck, if set, runs after the sender has taken in an ACK.
	onAck func()

	freeAt   time.Duration
	arrivals []arrival

	received             map[int]bool
	next, unacked, drops int
	recent               Stamp
	ackAt                time.Duration
}

// arrival is when the ACK of a transmission would reach the sender.
type arrival struct {
	at     time.Duration
	packet int
	stamp  Stamp
}

func newFlow(t *testing.T, a Algorithm) *flow {
	d := newDriver(t, func(c *Config) { c.Algorithm = a })
	d.SetSegmentSizes(mss, mss)
	return &flow{driver: d, rate: linkRate, delay: roundTrip, ackEvery: 1, received: map[int]bool{}, ackAt: Never}
}

// bulk sends without end, and lets a time pass.
func (f *flow) bulk(duration time.Duration) *flow {
	f.write(endless)
	f.run(duration)
	return f
}

// run lets a time pass, and returns the share of the bottleneck's rate that arrived.
func (f *flow) run(duration time.Duration) (used float64) {
	before := len(f.received)
	f.runUntil(duration, func() bool { return false })
	return float64(len(f.received)-before) / duration.Seconds() / f.rate
}

func (f *flow) runUntil(limit time.Duration, done func() bool) bool {
	for end := f.now + limit; !done(); {
		f.forward()
		at := min(f.Deadline(), f.ackAt)
		if len(f.arrivals) > 0 {
			at = min(at, f.arrivals[0].at)
		}
		if at > end {
			f.now = end
			return false
		}
		f.now = max(f.now, at)
		switch {
		case len(f.arrivals) > 0 && f.arrivals[0].at == at:
			f.receive(f.arrivals[0])
			f.arrivals = f.arrivals[1:]
		case f.ackAt == at:
			f.acknowledge()
		default:
			f.OnTimer(f.now)
			f.Transmit(f.now, f.driver)
		}
	}
	f.forward()
	return true
}

func (f *flow) await(what string, limit time.Duration, done func() bool) (took time.Duration) {
	f.t.Helper()
	start := f.now
	if !f.runUntil(limit, done) {
		f.t.Fatalf("waited %v for %s: %+v, %+v", limit, what, f.Status(), f.BBR())
	}
	return f.now - start
}

// forward puts what the sender has just sent on the path.
func (f *flow) forward() {
	for _, packet := range f.sent {
		if f.queue != 0 && f.backlog() > f.queue || f.loses != nil && f.loses(packet) {
			f.drops++
			continue
		}
		f.freeAt = max(f.freeAt, f.now) + time.Duration(float64(time.Second)/f.rate)
		at := f.freeAt + f.delay
		if f.delays != nil {
			at += f.delays(packet)
		}
		if f.ackPeriod != 0 {
			at = at.Truncate(f.ackPeriod) + f.ackPeriod
		}
		i := len(f.arrivals)
		for i > 0 && f.arrivals[i-1].at > at {
			i--
		}
		f.arrivals = slices.Insert(f.arrivals, i, arrival{at, packet, f.stamp()})
	}
	f.sent = f.sent[:0]
}

func (f *flow) backlog() time.Duration { return max(f.freeAt-f.now, 0) }

func (f *flow) receive(a arrival) {
	const ackDelay = 40 * time.Millisecond
	if a.packet <= f.next && f.unacked == 0 {
		f.recent = a.stamp // RFC 7323, 4.3
	}
	f.received[a.packet] = true
	if a.packet != f.next {
		f.acknowledge(sack(a.packet, a.packet+1))
		return
	}
	for f.received[f.next] {
		f.next++
	}
	f.unacked++
	if f.unacked >= f.ackEvery || len(f.received) > a.packet+1 {
		f.acknowledge()
	} else {
		f.ackAt = min(f.ackAt, f.now+ackDelay)
	}
}

func (f *flow) acknowledge(options ...ackOption) {
	f.unacked, f.ackAt = 0, Never
	f.ack(f.next, append(options, func(_ *driver, a *Ack) { a.Stamp, a.Echo, a.HasEcho = f.stamp(), f.recent, f.config.Timestamps })...)
	if f.onAck != nil {
		f.onAck()
	}
}

// stall stops the path for a time, and loses nothing.
func (f *flow) stall(duration time.Duration) {
	for i := range f.arrivals {
		f.arrivals[i].at += duration
	}
	f.freeAt = max(f.freeAt, f.now) + duration
	f.run(duration)
}

// outage loses all that is on the path, and all that is sent for a time.
func (f *flow) outage(duration time.Duration) {
	f.arrivals, f.loses = nil, func(int) bool { return true }
	f.run(duration)
	f.loses = nil
}

// loseEvery loses every nth transmission from now on.
func (f *flow) loseEvery(nth int) {
	count := 0
	f.loses = func(int) bool { count++; return count%nth == 0 }
}

// loseNext loses so many transmissions in a row.
func (f *flow) loseNext(count int) {
	f.loses = func(int) bool { count--; return count >= 0 }
}

// trickle writes so many packets at each interval, for a time.
func (f *flow) trickle(packets int, interval, duration time.Duration) {
	for range duration / interval {
		f.write(packets)
		f.run(interval)
	}
}

// finish stops writing, and waits until all is acknowledged.
func (f *flow) finish() {
	f.t.Helper()
	f.unsent = 0
	f.await("the last ACK", time.Minute, f.board.empty)
}

// extremes returns the least and the most that a figure is after the ACKs of an exchange.
func (f *flow) extremes(figure func() float64, exchange func()) (least, most float64) {
	least, most = figure(), figure()
	f.onAck = func() { least, most = min(least, figure()), max(most, figure()) }
	exchange()
	f.onAck = nil
	return least, most
}

func between[T cmp.Ordered](t *testing.T, what string, got, least, most T) {
	t.Helper()
	if got < least || got > most {
		t.Errorf("%s is %v, want %v to %v", what, got, least, most)
	}
}
