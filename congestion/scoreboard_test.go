package congestion

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"
)

// Whatever a peer claims, the counts match the packets, a timer guards what is
// outstanding, and no deadline stays in the past.
func TestCountsStayTrueUnderArbitraryAcks(t *testing.T) {
	for seed := range uint64(300) {
		random := rand.New(rand.NewPCG(seed, 0))
		d := newDriver(t, func(c *Config) {
			c.SACK, c.Timestamps, c.Eifel = seed%5 != 0, seed%3 != 0, EifelMode(seed%4)
		})
		for range 300 {
			d.actAtRandom(random)
			var count [packetStates]int32
			for i := d.board.bursts.head; i < d.board.bursts.tail; i++ {
				u := d.board.bursts.at(i)
				count[inFlight] += u.packetsBefore(u.end)
			}
			for i := d.board.packets.head; i < d.board.packets.tail; i++ {
				count[d.board.packets.at(i).state]++
			}
			if count != d.board.count || d.Status().Cwnd < 1 {
				t.Fatalf("seed %d: counted %v for packets %v, with %+v", seed, d.board.count, count, d.Status())
			}
			if !d.board.empty() && d.Deadline() == Never {
				t.Fatalf("seed %d: data is outstanding with no timer", seed)
			}
		}
	}
}

func (d *driver) actAtRandom(random *rand.Rand) {
	out := d.board.outstanding
	somewhere := func() Seq { return out.Start + Seq(random.IntN(int(out.End-out.Start)/mss+1)*mss) }
	switch random.IntN(12) {
	case 0:
		d.write(random.IntN(100))
	case 1:
		d.wait(time.Duration(random.Int64N(int64(time.Second))))
	case 2:
		[]func(){d.moved, d.Heard, d.LinkUp, func() { d.PacketsTooBig(mss / 2) }}[random.IntN(4)]()
	default:
		a := Ack{Cumulative: out.Start, Bare: true, HasEcho: d.config.Timestamps, Echo: d.stamp() - Stamp(random.IntN(500))}
		if random.IntN(3) == 0 {
			a.Cumulative = somewhere()
		}
		for range random.IntN(4) {
			start := somewhere() - Seq(random.IntN(2)*3*mss)
			a.Blocks = append(a.Blocks, Range{start, []Seq{somewhere(), start + mss, Seq(random.Uint32())}[random.IntN(3)]})
		}
		d.OnAck(d.now, &a)
	}
	d.write(0)
	d.wait(time.Millisecond)
}

// RFC 8985, 6.2, step 5: resends are judged by when they went, not by their place.
func TestOldestInFlightIsTheOneTransmittedFirst(t *testing.T) {
	var b scoreboard
	var path delivery
	send := func(packets int) { b.addBurst(0, Burst{Length: packets * mss, MSS: mss}, false, &path, 0) }
	resend := func(indexes ...int64) {
		for _, i := range indexes {
			b.resend(0, i, 0, &path, 0)
		}
	}
	takeAll := func() (order []int64) {
		for i, ok := b.seekOldestInFlight(); ok; i, ok = b.seekOldestInFlight() {
			order = append(order, i)
			b.mark(i, lost)
		}
		return order
	}
	send(5)
	resend(3, 0, 1, 3)
	send(1)
	b.mark(4, sacked)
	want := []int64{2, 0, 1, 3, 5}
	for _, when := range []string{"at first", "after an undo"} {
		if got := takeAll(); !slices.Equal(got, want) {
			t.Errorf("the order %s is %v, want %v", when, got, want)
		}
		b.unmarkLost()
	}
}
