package congestion

import (
	"math/rand/v2"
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
