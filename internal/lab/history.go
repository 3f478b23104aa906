package lab

import (
	"math"
	"time"

	"github.com/uto-stack/uto-stack/internal/lab/emulator"
	"github.com/uto-stack/uto-stack/internal/lab/scenario"
	"github.com/uto-stack/uto-stack/internal/lab/sim"
	"github.com/uto-stack/uto-stack/stack"
)

// A run is cut into this many slots for its curves, and intervals for its goodput.
const slots, goodputIntervals = 1000, 100

// volumes counts bytes in each interval of a run.
type volumes [goodputIntervals]int64

// curve keeps the lowest and the highest point of each slot, so that thinning
// hides no peak.
type curve struct {
	points    []Point
	slot      int64
	open      bool
	low, high Point
}

func (c *curve) add(slot int64, p Point) {
	switch {
	case !c.open || slot != c.slot:
		c.flush()
		c.slot, c.open, c.low, c.high = slot, true, p, p
	case p.Value < c.low.Value:
		c.low = p
	case p.Value > c.high.Value:
		c.high = p
	}
}

func (c *curve) flush() []Point {
	switch {
	case !c.open:
	case c.low == c.high:
		c.points = append(c.points, c.low)
	case c.low.At <= c.high.At:
		c.points = append(c.points, c.low, c.high)
	default:
		c.points = append(c.points, c.high, c.low)
	}
	c.open = false
	if c.points == nil {
		return []Point{} // JSON's readers expect a list.
	}
	return c.points
}

// history follows the first flow and its direction of the path, in memory that
// does not grow with the run.
type history struct {
	duration                                time.Duration
	fresh, resent, cwnd, ssthresh, rtt, rto curve
	from                                    scenario.Side
	queueWait                               curve
	goodput                                 [mostSingleFlows]volumes
	total, capacity                         volumes
	marks                                   []Mark
	markedSlot                              map[MarkKind]int64
	previous                                stack.ConnInfo
	// offset is that of the latest segment. Unlike a sequence number it does not wrap.
	offset int64
	// halfPath is nil unless the flow has a much larger path to fill.
	halfPath *halfPath
}

// halfPath measures how long a flow takes to fill half of a new path, as section 3 of
// draft-swami-tcp-lmdr-07 does.
type halfPath struct {
	start, roundTrip time.Duration
	half             float64
	roundTrips       *float64
}

func newHistory(s scenario.Scenario) *history {
	h := &history{duration: s.Duration, marks: []Mark{}, markedSlot: map[MarkKind]int64{}}
	if len(s.Flows) > 0 {
		h.from = s.Flows[0].From
	}
	path := s.Path
	for _, e := range s.Timeline {
		if e.Kind == scenario.Change {
			path = e.To
		}
		if e.Kind != scenario.Handover || len(s.Flows) != 1 {
			continue
		}
		from, added := h.from, 2*s.Flows[0].Delay
		h.halfPath = nil
		if half := segmentsIn(e.To, from, added) / 2; half > segmentsIn(path, from, added) {
			h.halfPath = &halfPath{start: e.End(), roundTrip: e.To.Up.Delay + e.To.Down.Delay + added, half: half}
		}
		path = e.To
	}
	return h
}

// segmentsIn returns a path's bandwidth-delay product, in full packets, for a
// flow that adds to the round trip.
func segmentsIn(path emulator.Config, from scenario.Side, added time.Duration) float64 {
	const packetBits = 1500 * 8
	rate := [...]emulator.Params{path.Up, path.Down}[from].SustainedRate()
	return float64(rate) * (path.Up.Delay + path.Down.Delay + added).Seconds() / packetBits
}

// part returns which of n equal parts of the run a time is in.
func (h *history) part(at time.Duration, n int64) int64 {
	return min(int64(float64(at)/float64(h.duration)*float64(n)), n-1)
}

// sent notes a segment of the sender, and its state just after.
func (h *history) sent(s sim.Segment, now stack.ConnInfo) {
	slot, at := h.part(s.At, slots), seconds(s.At)
	if s.Len > 0 {
		h.offset += int64(int32(s.Seq - 1 - uint32(h.offset)))
		c := &h.fresh
		if s.Resent {
			c = &h.resent
		}
		c.add(slot, Point{at, float64(h.offset)})
	}
	if now.Cwnd == 0 {
		return // The handshake is not over.
	}
	h.cwnd.add(slot, Point{at, float64(now.Cwnd)})
	h.rto.add(slot, Point{at, seconds(now.RTO)})
	if now.Ssthresh < math.MaxInt32 {
		h.ssthresh.add(slot, Point{at, float64(now.Ssthresh)})
	}
	if now.RTT > 0 {
		h.rtt.add(slot, Point{at, seconds(now.RTT)})
	}
	mark := func(kind MarkKind, happened bool) {
		if happened && h.markedSlot[kind] <= slot {
			h.marks, h.markedSlot[kind] = append(h.marks, Mark{at, kind}), slot+1
		}
	}
	before := &h.previous
	mark(MarkMove, now.LMDR.LocalMoves+now.LMDR.RemoteMoves > before.LMDR.LocalMoves+before.LMDR.RemoteMoves)
	mark(MarkTimeout, now.Timeouts > before.Timeouts)
	mark(MarkUndo, now.Eifel.Undos > before.Eifel.Undos)
	h.previous = now
	if c := h.halfPath; c != nil && c.roundTrips == nil && s.At >= c.start && float64(min(now.InFlight, now.Cwnd)) >= c.half {
		c.roundTrips = new(rounded(float64(s.At-c.start) / float64(c.roundTrip)))
	}
}

func (h *history) delivered(f *flow, at time.Duration, bytes int64) {
	i := h.part(at, goodputIntervals)
	if f.index < mostSingleFlows {
		h.goodput[f.index][i] += bytes
	}
	if f.From == h.from {
		h.total[i] += bytes
	}
}

// queued notes a packet with data that passes a queue.
func (h *history) queued(from scenario.Side, at, wait time.Duration) {
	if from == h.from {
		h.queueWait.add(h.part(at, slots), Point{seconds(at), seconds(wait)})
	}
}

// followCapacity reads the link's capacity at the end of each interval.
func (h *history) followCapacity(clock emulator.Scheduler, link *emulator.Link) {
	var before int64
	for i := range h.capacity {
		clock.At(time.Duration(i+1)*h.interval(), func() {
			now := link.Capacity()
			h.capacity[i], before = now-before, now
		})
	}
}

func (h *history) interval() time.Duration { return max(1, h.duration/goodputIntervals) }

// rates returns Mbit/s, with each point at the end of its interval.
func (h *history) rates(v *volumes) []Point {
	points := make([]Point, len(v))
	for i, bytes := range v {
		points[i] = Point{seconds(time.Duration(i+1) * h.interval()), rounded(megabits(bytes, h.interval()))}
	}
	return points
}

func (h *history) series() Series {
	resent := h.resent.flush()
	return Series{
		Sent: h.fresh.flush(), Retransmits: resent, Resent: resent, Cwnd: h.cwnd.flush(), Ssthresh: h.ssthresh.flush(),
		RTT: h.rtt.flush(), RTO: h.rto.flush(), Marks: h.marks, QueueWait: h.queueWait.flush(),
		Goodput: h.rates(&h.goodput[0]), TotalGoodput: h.rates(&h.total), Capacity: h.rates(&h.capacity),
	}
}

// rounded keeps six decimals, so that a report is short.
func rounded(x float64) float64 { return math.Round(x*1e6) / 1e6 }

func seconds(d time.Duration) float64 { return rounded(d.Seconds()) }
