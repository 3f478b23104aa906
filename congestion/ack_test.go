package congestion

import (
	"fmt"
	"testing"
	"time"
)

// pipe is a path that holds a fixed number of packets, and loses every so many.
type pipe struct {
	ring[Range]
	room, lossEvery int
	next            Seq
}

func (p *pipe) SendNew(int) Burst {
	if p.len() >= p.room {
		return Burst{}
	}
	p.next += mss
	if p.lossEvery == 0 || int(p.next/mss)%p.lossEvery != 0 {
		*p.push() = Range{p.next - mss, p.next}
	}
	return Burst{Length: mss, MSS: mss}
}

func (p *pipe) Resend(r Range) Stamp {
	*p.push() = r
	return 0
}

// The glue builds each Ack on its stack, which costs two allocations if OnAck lets it escape.
func TestAckStaysOnItsCallersStack(t *testing.T) {
	d := newDriver(t, nil)
	d.write(2)
	allocations := testing.AllocsPerRun(10, func() {
		d.OnAck(d.now, &Ack{Cumulative: seqOf(0), Blocks: []Range{{}}})
	})
	expect(t, "allocations", allocations, 0)
}

// BenchmarkAck is the cost of one ACK and of what it lets out, in a steady flow.
func BenchmarkAck(b *testing.B) {
	for _, lossEvery := range []int{0, 20} {
		for _, flight := range []int{100, 10_000} {
			b.Run(fmt.Sprintf("holes=%t/flight=%d", lossEvery > 0, flight), func(b *testing.B) {
				var s Sender
				s.Init(Config{MinRTO: time.Second, MaxRTO: time.Minute, SACK: true}, 0, roundTrip)
				cu := s.controller.(*cubic)
				path, arrived := &pipe{room: flight, lossEvery: lossEvery}, map[Seq]bool{}
				ack, now := Ack{Bare: true, Blocks: make([]Range, 0, 1)}, time.Duration(0)
				for b.Loop() {
					// The path limits the flight, whatever the losses would.
					cu.cwnd, cu.ssthresh, cu.prr.allowance = float64(2*flight), int32(2*flight), 2
					s.Transmit(now, path)
					now += roundTrip / time.Duration(flight)
					if path.len() < flight/2 {
						continue
					}
					got := *path.front()
					path.pop()
					ack.Blocks, arrived[got.Start] = ack.Blocks[:0], true
					for ; arrived[ack.Cumulative]; ack.Cumulative += mss {
						delete(arrived, ack.Cumulative)
					}
					if got.Start.after(ack.Cumulative) {
						ack.Blocks = append(ack.Blocks, got)
					}
					s.OnAck(now, &ack)
				}
				b.ReportMetric(float64(s.inFlight()), "in-flight")
			})
		}
	}
}
