package congestion

import (
	"math"
	"testing"
	"time"
)

// sampled is the latest sample's share of the bottleneck's rate.
func (f *flow) sampled() float64 { return f.path.latest.rate / f.rate }

var ackPatterns = map[string]func(*flow){
	"each packet": func(*flow) {},
	"delayed":     func(f *flow) { f.ackEvery = 2 },
	"stretched":   func(f *flow) { f.ackEvery = 8 },
	"bunched":     func(f *flow) { f.ackPeriod = 30 * time.Millisecond },
}

func TestSamplesShowTheBottlenecksRateHoweverAcksCome(t *testing.T) {
	for name, pattern := range ackPatterns {
		t.Run(name, func(t *testing.T) {
			f := newFlow(t, Reno) // which keeps the bottleneck busy
			f.path.delivery.delivered = math.MaxUint32 - 2500
			pattern(f)
			f.bulk(2 * time.Second)
			least, most := f.extremes(f.sampled, func() { f.run(2 * time.Second) })
			between(t, "the lowest sample", least, 0.75, 1)
			between(t, "the highest sample", most, 0.97, 1.1)
		})
	}
}

func TestBurstGivesTheSameSampleWholeAsPacketByPacket(t *testing.T) {
	for _, step := range []int{1, 2, 5, 10} {
		d := newDriver(t, nil)
		d.write(10)
		d.wait(roundTrip)
		for next := step; next <= 10; next += step {
			d.ack(next)
		}
		expect(t, "the sample", d.path.latest, rateSample{rate: 10 / roundTrip.Seconds(), inFlight: 10, delivered: 10})
	}
}

func TestCompressedAcksShowNoMoreThanWasSent(t *testing.T) {
	f := newFlow(t, Cubic)
	f.rate = 100 * linkRate
	f.trickle(1, time.Second/linkRate, time.Second)
	// A queue on the way back empties, so the ACKs of two round trips come in one.
	f.delay = 2 * roundTrip
	f.trickle(1, time.Second/linkRate, 2*time.Second)
	f.delays = func(int) time.Duration { return max(f.arrivals[len(f.arrivals)-1].at-f.freeAt-f.delay, 0) }
	f.delay = roundTrip
	_, most := f.extremes(func() float64 { return f.path.latest.rate }, func() { f.trickle(1, time.Second/linkRate, time.Second) })
	between(t, "the highest rate", most, 0.95*linkRate, 1.05*linkRate)
}

func TestIdleTimeIsInNoSample(t *testing.T) {
	d := newDriver(t, nil)
	for flight := 1; flight <= 2; flight++ {
		d.write(5)
		d.wait(roundTrip)
		d.ack(5 * flight)
		expect(t, "the rate", d.path.latest.rate, 5/roundTrip.Seconds())
		d.wait(time.Minute)
	}
}

func TestSampleSaysWhatHeldTheSenderBack(t *testing.T) {
	for _, by := range []limit{appLimited, peerLimited} {
		f := newFlow(t, Cubic)
		f.peerLimited = by == peerLimited
		f.trickle(1, 20*time.Millisecond, time.Second)
		expect(t, "the limit of a trickle", f.path.latest.limit, by)
		f.bulk(roundTrip + 10*time.Millisecond)
		expect(t, "the limit of packets that followed it", f.path.latest.limit, by)
		f.run(2 * roundTrip)
		expect(t, "the limit of a full window", f.path.latest.limit, notLimited)
	}
}

func TestSampleCountsEachPacketOnce(t *testing.T) {
	d := newDriver(t, nil)
	d.write(10)
	d.wait(roundTrip)
	d.ack(0, sack(2, 6))
	d.ack(0, sack(2, 6))
	expect(t, "the sample of an ACK without news", d.path.latest, rateSample{})
	d.ack(0, sack(2, 10))
	expect(t, "delivered and lost", [2]int32{d.path.latest.delivered, d.path.latest.lost}, [2]int32{8, 2})
	d.wait(roundTrip)
	d.ack(10, echo(0, 1))
	expect(t, "packets delivered in all", d.path.delivery.delivered, 10)
}

func TestAckOfAnEarlierCopyGivesNoRate(t *testing.T) {
	d, late := overtake(t, nil)
	d.wait(time.Millisecond)
	d.ack(late+4, echo(late, 0))
	expect(t, "the rate from a resend's quick ACK", d.path.latest.rate, 0)

	d = stall(t, nil)
	d.ack(5, echo(0, 0))
	d.ack(8, echo(5, 0))
	expect(t, "the sample from before a timeout", d.path.latest, rateSample{})
}
