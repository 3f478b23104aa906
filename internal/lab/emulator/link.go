package emulator

import (
	"math"
	"math/rand/v2"
	"slices"
	"time"
)

// Forever is the length of a stall or an outage that does not end.
const Forever = 100 * 365 * 24 * time.Hour

const never = time.Duration(math.MaxInt64)

// Event is something that happens to a packet.
type Event uint8

// Every packet is Sent, and then meets one of the other events. A duplicate
// meets one of its own.
const (
	Sent      Event = iota
	Delivered       // at the far end
	Dropped         // at a full queue, by CoDel or by the policer
	Lost            // at random, or to an outage or a handover
	TooBig          // for the MTU
	Filtered        // by the filter
)

// Counters count a link's packets, by [Event].
type Counters struct {
	Sent, Delivered, Dropped, Lost, TooBig, Filtered int
	// Duplicated counts the copies that the link made.
	Duplicated int
	// Marked counts the packets that CoDel marked for ECN, and did not drop.
	Marked int
}

// Link is one direction of a path: a policer, a queue, a transmitter and a wire.
type Link struct {
	// Deliver takes each packet that reaches the far end, and owns it.
	Deliver func(packet []byte)
	// Filter, if set, is a middlebox at the link's entrance. It returns the
	// packet to carry, which it may have rewritten, or nil to drop it.
	Filter func(packet []byte) []byte
	// Tap, if set, sees every event. It must not keep or change the packet.
	Tap func(e Event, packet []byte)
	// Queued, if set, sees each packet that passes the queue, and its wait there,
	// stalls left out: as it joins a drop-tail queue, or as it leaves under CoDel.
	// It must not keep or change the packet.
	Queued func(packet []byte, wait time.Duration)
	// ExtraDelay, if set, returns what a packet's flow adds to the path's delay.
	// A flow keeps its order while that stays the same. It must not keep or
	// change the packet.
	ExtraDelay func(packet []byte) time.Duration
	// TooBigMessage makes the answer to a packet beyond the MTU, or returns nil.
	// Params.ICMP needs it. It must not keep or change the packet.
	TooBigMessage func(packet []byte, mtu int) []byte
	// Framing is the size of a link-layer header, which the MTU leaves out.
	Framing int
	// Horizon, unless zero, is when the caller stops. Packets that would arrive
	// later are not kept and meet no event, so no handover may forward them.
	Horizon time.Duration

	scheduler Scheduler
	back      *Link // the other direction
	params    Params
	random    *rand.Rand
	counters  Counters
	bucket    bucket
	bad       bool    // the state of the Gilbert-Elliott model
	capacity  float64 // in bytes, up to capacityAt

	// The link has a clock of its own, which stands still during a stall.
	// These times are by that clock, so a stall postpones them all at once.
	travelling  []traveller // in order of arrival
	busyUntil   time.Duration
	booked      []booking // in order of departure
	waiting     flowQueues
	lastInOrder time.Duration
	traceStart  time.Duration
	traceUsed   int64 // bytes of the trace that are booked or have passed

	bookedBytes int

	// These are by the scheduler's clock.
	stalledUntil, downUntil, forwardUntil, wakeAt, serveAt, capacityAt time.Duration

	// stalledFor sums all stalls, up to the end of the present one.
	stalledFor time.Duration
	forwarded  [][]byte
	wake       func() // l.arrive, made once to spare an allocation per packet
	wakeQueue  func() // l.serve, likewise
}

type traveller struct {
	arrival time.Duration
	packet  []byte
}

func newLink(s Scheduler, p Params, source rand.Source) *Link {
	l := &Link{scheduler: s, params: p, random: rand.New(source), wakeAt: never, serveAt: never} //nolint:gosec // Runs must repeat.
	l.wake, l.wakeQueue = l.arrive, l.serve
	l.rewindTrace(0)
	return l
}

// now reads the link's clock.
func (l *Link) now() time.Duration { return max(l.scheduler.Now(), l.stalledUntil) - l.stalledFor }

// Params returns the parameters in force.
func (l *Link) Params() Params { return l.params }

// SetParams changes the parameters. The queue stays, and the packets in a
// drop-tail queue keep their times, as they do in netem.
func (l *Link) SetParams(p Params) error {
	if err := p.Validate(); err != nil {
		return err
	}
	l.change(p)
	return nil
}

func (l *Link) change(p Params) {
	l.addCapacity()
	old := l.params
	l.params = p
	if p.Trace != old.Trace {
		l.rewindTrace(0)
		if p.Trace != nil {
			l.traceUsed = p.Trace.unusedAt(l.busyUntil - l.traceStart)
		}
	}
	if p.Policer != old.Policer {
		l.bucket = bucket{}
	}
	if p.CoDel != old.CoDel {
		for _, w := range l.waiting.takeAll() {
			if p.CoDel.Enabled {
				l.enqueue(w)
			} else {
				l.transmit(w.joined, l.now(), w.packet)
			}
		}
	}
	l.serve()
}

// Counters returns the counts so far.
func (l *Link) Counters() Counters { return l.counters }

// Send takes a packet over, and reports whether it is on its way. Under CoDel
// it may yet be dropped or lost.
func (l *Link) Send(packet []byte) bool {
	l.note(Sent, &l.counters.Sent, packet)
	if l.Filter != nil {
		passed := l.Filter(packet)
		if passed == nil {
			l.note(Filtered, &l.counters.Filtered, packet)
			return false
		}
		packet = passed
	}
	l.releaseForwarded()
	return l.admit(packet)
}

func (l *Link) admit(packet []byte) bool {
	p, now := &l.params, l.scheduler.Now()
	linkNow, size := l.now(), len(packet)-l.Framing
	full := l.full(linkNow, size) && now >= l.stalledUntil
	switch {
	case now < l.downUntil:
		l.note(Lost, &l.counters.Lost, packet)
	case now < l.forwardUntil:
		l.forwarded = append(l.forwarded, packet)
		return true
	case p.MTU != 0 && size > p.MTU:
		l.refuse(packet)
	case !l.bucket.take(p.Policer, now, size), full && (!p.CoDel.Enabled || !p.CoDel.FlowQueues):
		l.note(Dropped, &l.counters.Dropped, packet)
	case p.CoDel.Enabled:
		l.enqueue(waiter{packet, size, linkNow, now})
		if full {
			l.dropFromLongest()
		}
		l.serve()
		return true
	default:
		return l.transmit(linkNow, linkNow, packet)
	}
	return false
}

// propagate puts a packet on the wire at the time that the transmitter ends it.
func (l *Link) propagate(packet []byte) bool {
	p := &l.params
	if l.loses() {
		l.note(Lost, &l.counters.Lost, packet)
		return false
	}
	arrival := l.busyUntil + p.Delay
	if p.Jitter > 0 {
		arrival += time.Duration(l.random.Int64N(int64(p.Jitter)))
	}
	if p.Bunch > 0 {
		arrival = (arrival + p.Bunch - 1).Truncate(p.Bunch)
	}
	arrival = max(arrival, l.lastInOrder)
	l.lastInOrder = arrival
	if l.ExtraDelay != nil {
		arrival += l.ExtraDelay(packet)
	}
	if l.chance(p.Reorder) {
		arrival += p.ReorderDelay
	}
	l.insert(traveller{arrival, packet})
	if l.chance(p.Duplicate) {
		l.counters.Duplicated++
		l.insert(traveller{arrival, slices.Clone(packet)})
	}
	l.arm()
	return true
}

func (l *Link) chance(share float64) bool { return share > 0 && l.random.Float64() < share }

// insert searches from the back, where nearly every packet belongs.
func (l *Link) insert(t traveller) {
	if l.Horizon != 0 && t.arrival > l.Horizon {
		return
	}
	i := len(l.travelling)
	for i > 0 && l.travelling[i-1].arrival > t.arrival {
		i--
	}
	l.travelling = slices.Insert(l.travelling, i, t)
}

// nextArrival is by the scheduler's clock.
func (l *Link) nextArrival() time.Duration {
	if len(l.travelling) == 0 {
		return never
	}
	return max(l.travelling[0].arrival+l.stalledFor, l.stalledUntil)
}

// arm asks for a wake-up. None is ever cancelled: a needless one does nothing.
func (l *Link) arm() {
	if at := l.nextArrival(); at < l.wakeAt {
		l.wakeAt = at
		l.scheduler.At(at, l.wake)
	}
}

// arrive delivers one packet, so that a receiver can answer each in turn.
func (l *Link) arrive() {
	now := l.scheduler.Now()
	if now < l.wakeAt {
		return
	}
	l.wakeAt = never
	if l.nextArrival() <= now {
		packet := l.travelling[0].packet
		l.travelling[0] = traveller{}
		l.travelling = l.travelling[1:]
		l.note(Delivered, &l.counters.Delivered, packet)
		if l.Deliver != nil {
			l.Deliver(packet)
		}
	}
	l.arm()
}

func (l *Link) note(e Event, counter *int, packet []byte) {
	*counter++
	if l.Tap != nil {
		l.Tap(e, packet)
	}
}
