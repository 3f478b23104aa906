package congestion

import (
	"testing"
	"time"
)

// RFC 4821, 7.7.
func TestThirdTimeoutOfALargePacketFallsBackToTheBaseSize(t *testing.T) {
	for _, c := range []struct{ base, ceiling, want int }{{500, mss, 500}, {mss, 2 * mss, 2 * mss}} {
		d := newDriver(t, nil)
		d.SetSegmentSizes(c.base, c.ceiling)
		d.write(1)
		for range 3 {
			expect(t, "size before", d.SegmentSize(), c.ceiling)
			d.waitForTimeout()
		}
		expect(t, "size after", d.SegmentSize(), c.want)
	}
}

func TestNewPathIsSuspectUntilItCarriesAFullSegment(t *testing.T) {
	for delivered, want := range []int{500, mss} {
		d := newDriver(t, nil)
		d.SetSegmentSizes(500, mss)
		d.moved()
		d.write(2)
		d.wait(roundTrip)
		d.ack(delivered)
		d.waitForTimeout()
		expect(t, "size", d.SegmentSize(), want)
	}
}

func TestUnansweredResendsMakeANewPathSuspectAfterAnIdleSpell(t *testing.T) {
	d := newDriver(t, func(c *Config) { c.MaxRTO = initialRTO / 2 })
	d.SetSegmentSizes(500, mss)
	d.write(2)
	d.wait(3 * roundTrip / 2)
	d.moved()
	d.ack(2, echo(0, 0))
	d.wait(initialRTO - time.Millisecond)
	d.write(4)
	expect(t, "size before", d.SegmentSize(), mss)
	d.wait(time.Millisecond)
	expect(t, "size after", d.SegmentSize(), 500)
}

// RFC 1191, 6.4.
func TestPacketsTooBigAreResentWithoutAReduction(t *testing.T) {
	d := newDriver(t, nil)
	d.SetSegmentSizes(500, 2*mss)
	d.write(2)
	d.sent = nil
	for _, size := range []int{mss, mss, 1200} {
		d.PacketsTooBig(size)
		d.write(0)
		d.expectSent()
		expect(t, "size", d.SegmentSize(), mss)
	}
	d.PacketsTooBig(800)
	d.write(0)
	d.expectSent(0, 1)
	expect(t, "ssthresh", d.Status().Ssthresh, unbounded)
	d.SetSegmentSizes(488, 2*mss-12)
	expect(t, "size with more options", d.SegmentSize(), 788)
	d.SetSegmentSizes(488, 700)
	expect(t, "size on a smaller link", d.SegmentSize(), 700)
}

// narrowPath drops packets above a size, and sends a probe whenever one is offered.
type narrowPath struct {
	*Sender
	limit, unsent, probes int
	next                  Seq
	dropped               Range
}

func (p *narrowPath) SendNew(int) Burst {
	if p.unsent == 0 {
		return Burst{}
	}
	size := max(p.ProbeSize(), p.SegmentSize())
	if p.ProbeSize() != 0 {
		p.probes++
	}
	if size > p.limit {
		p.dropped = Range{p.next, p.next + Seq(size)}
	}
	p.unsent, p.next = p.unsent-1, p.next+Seq(size)
	return Burst{Length: size, MSS: size}
}

func (*narrowPath) Resend(Range) Stamp { return 0 }

// RFC 4821, 7.3 and 7.6.
func TestProbesFindThePathMTUWithoutAReduction(t *testing.T) {
	for limit, wantProbes := range map[int]int{mss: 1, 777: 7} {
		var s Sender
		s.Init(Config{MinRTO: time.Second, MaxRTO: time.Minute, SACK: true}, 0, roundTrip)
		s.SetSegmentSizes(500, mss)
		s.PacketsTooBig(500)
		path, now := &narrowPath{Sender: &s, limit: limit}, maxRaiseInterval-2*roundTrip
		for round := range 20 {
			path.unsent, path.dropped = 5, Range{}
			s.Transmit(now, path)
			if round < 2 {
				expect(t, "early probes", path.probes, 0)
			}
			now += roundTrip
			if path.dropped != (Range{}) {
				s.OnAck(now, &Ack{Cumulative: path.dropped.Start, Blocks: []Range{{path.dropped.End, path.next}}})
				s.Transmit(now, path)
				now += roundTrip
			}
			s.OnAck(now, &Ack{Cumulative: path.next})
		}
		if size := s.SegmentSize(); size > limit || size <= limit-searchPrecision {
			t.Errorf("the search ended at %d bytes on a path of %d", size, limit)
		}
		expect(t, "probes", path.probes, wantProbes)
		expect(t, "fast recoveries", s.Counters().FastRecoveries, 0)
	}
}
