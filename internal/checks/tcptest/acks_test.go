package tcptest

import (
	"fmt"
	"testing"
	"time"

	"github.com/uto-stack/uto-stack/internal/lab/emulator"
	"github.com/uto-stack/uto-stack/internal/lab/sim"
	"github.com/uto-stack/uto-stack/stack"
)

const longestAckDelay = 25 * ms

func TestAcksFitAThinUplink(t *testing.T) {
	for name, sender := range map[string]sim.HostConfig{"BBR": {}, "CUBIC": {CC: "cubic"}, "stock": {Stock: true}} {
		t.Run(name, func(t *testing.T) {
			path := emulator.Symmetric(50*emulator.Mbit, 40*ms, 200*ms)
			path.Down.Rate = 4 * emulator.Mbit / 10
			p := setup{}.build(t, sim.Config{Path: path, Client: sender}).connect()
			p.local.Send(sim.Endless)
			p.Run(3 * time.Second)
			if sender.Stock {
				p.Run(5 * time.Second) // its window grows slowly once the first ACKs have met a queue
			}
			between(t, "goodput", p.goodputOver(2*time.Second), 43, 50)
		})
	}
}

// feed is a scripted peer that sends a segment each millisecond.
type feed struct {
	*script
	next uint32
	// ackWait is how long the ACKs seem to wait in a queue.
	ackWait time.Duration
}

const fullSegment = 1448

func newFeed(t *testing.T) *feed {
	return &feed{script: newScript(t, sim.HostConfig{}, sim.Segment{SACKPermitted: true, Timestamps: stamped.Timestamps}), next: 1}
}

// put sends a segment that echoes the time of a round trip ago, and returns the immediate answers.
func (f *feed) put(seg sim.Segment) sim.Trace {
	f.Replies(ms)
	echo := f.Latest.Timestamps.Value + uint32((f.Now()-f.Latest.At-roundTrip-f.ackWait)/ms)
	seg.Ack = 1
	f.ack(seg, sim.Segment{Timestamps: &sim.Timestamps{Value: echo}})
	f.next = max(f.next, seg.End())
	return f.Replies(0)
}

func (f *feed) more() sim.Trace { return f.put(sim.Segment{Seq: f.next, Len: fullSegment}) }

// untilAnswered sends until an ACK has just gone, so that the next one may wait.
func (f *feed) untilAnswered() {
	for answered := false; !answered; {
		answered = len(f.more()) > 0
	}
}

// longFeed has made the receiver hold its ACKs.
func longFeed(t *testing.T) *feed {
	f := newFeed(t)
	for i := range 300 {
		f.ackWait = min(time.Duration(i)*ms/2, 60*ms)
		f.more()
	}
	f.untilAnswered()
	return f
}

func (f *feed) expectHeld() {
	f.t.Helper()
	none(f.t, "immediate ACKs", f.more())
}

func TestEachSegmentIsAcknowledgedUnlessAcksMeetAQueue(t *testing.T) {
	for name, start := range map[string]func(*testing.T) *feed{
		"new": newFeed,
		"long after a queue": func(t *testing.T) *feed {
			f := longFeed(t)
			f.ackWait = 0
			for range 300 {
				f.more()
			}
			f.Run(10 * time.Second)
			return f
		},
		"after a move": func(t *testing.T) *feed { f := longFeed(t); f.Server.Moved(); return f },
	} {
		t.Run(name, func(t *testing.T) {
			f := start(t)
			for i := range 100 {
				equal(t, fmt.Sprint("ACKs of segment ", i), len(f.more()), 1)
			}
		})
	}
}

func TestWhatASenderWaitsForIsAcknowledgedAtOnce(t *testing.T) {
	for name, segments := range map[string]func(next uint32) []sim.Segment{
		"a short segment": func(n uint32) []sim.Segment { return []sim.Segment{{Seq: n, Len: 500}} },
		"a duplicate":     func(n uint32) []sim.Segment { return []sim.Segment{{Seq: n - fullSegment, Len: fullSegment}} },
		"a FIN":           func(n uint32) []sim.Segment { return []sim.Segment{{Seq: n, Len: fullSegment, Flags: sim.FIN}} },
		"a FIN behind a hole": func(n uint32) (all []sim.Segment) {
			for i := range uint32(4) {
				all = append(all, sim.Segment{Seq: n + (i+1)*fullSegment, Len: fullSegment})
			}
			all[3].Flags = sim.FIN
			return all
		},
		"holes, and what fills them": func(n uint32) (all []sim.Segment) {
			for _, i := range []uint32{2, 3, 4, 6, 7, 8, 5, 3, 0, 1} {
				all = append(all, sim.Segment{Seq: n + i*fullSegment, Len: fullSegment})
			}
			return all
		},
	} {
		t.Run(name, func(t *testing.T) {
			f := longFeed(t)
			f.expectHeld()
			for _, seg := range segments(f.next) {
				equal(t, fmt.Sprint("ACKs of ", seg), len(f.put(seg)), 1)
			}
		})
	}
}

func TestHeldAckGoesInTimeWhateverHappens(t *testing.T) {
	for name, event := range map[string]func(*feed){
		"nothing":          func(*feed) {},
		"a move":           func(f *feed) { f.Server.Moved() },
		"link-up":          func(f *feed) { f.Server.LinkUp() },
		"a close":          func(f *feed) { f.conn.Close() },
		"a shutdown":       func(f *feed) { f.conn.CloseWrite() },
		"a write":          func(f *feed) { f.conn.Send(1000) },
		"a smaller buffer": func(f *feed) { f.conn.Endpoint.SocketOptions().SetReceiveBufferSize(4096, true) },
	} {
		for _, gap := range []uint32{0, fullSegment} {
			t.Run(fmt.Sprint(name, ", hole of ", gap), func(t *testing.T) {
				f := longFeed(t)
				f.next += gap
				for range 3 {
					f.more()
				}
				f.untilAnswered()
				f.expectHeld()
				event(f)
				told := f.Replies(longestAckDelay).Where(func(s sim.Segment) bool {
					return s.Ack == f.next || len(s.SACK) > 0 && s.SACK[0].End == f.next
				})
				equal(t, "the peer was told", len(told) > 0, true)
			})
		}
	}
}

func TestNoAckIsLateAsTheWindowShutsAndOpens(t *testing.T) {
	for _, buffer := range []int64{4096, 32 << 10, 256 << 10} {
		t.Run(fmt.Sprint(buffer), func(t *testing.T) {
			path := roomy(0)
			path.Down.Rate = emulator.Mbit / 10
			p := setup{}.connect(t, path, stack.TCP{}, stack.TCP{})
			p.peer.Endpoint.SocketOptions().SetReceiveBufferSize(buffer, true)
			p.local.Send(sim.Endless)
			p.After(time.Second, p.peer.PauseReading)
			p.After(2*time.Second, p.peer.ResumeReading)
			p.Run(3 * time.Second)
			p.expectDelivery(p.local, p.peer, time.Minute)
			p.Run(time.Second)
			acks := p.answers(0)
			for _, s := range p.sent(0).Data() {
				for len(acks) > 0 && acks[0].Ack < s.End() {
					acks = acks[1:]
				}
				if len(acks) == 0 || acks[0].At > s.At+roundTrip/2+longestAckDelay {
					t.Fatalf("no ACK in time for %v", s)
				}
			}
			none(t, "resends", p.sent(0).Resent())
		})
	}
}

// A plain receiver acknowledges each segment here, because each is a batch of its own.
func TestFewerAcksSlowNeitherAStartNorARecovery(t *testing.T) {
	for _, cc := range []string{"bbr", "cubic"} {
		for name, c := range map[string]struct{ size, lostAt int64 }{"100 kB": {100_000, 0}, "a loss": {1_000_000, 600_000}} {
			t.Run(cc+"/"+name, func(t *testing.T) {
				took := func(receiver stack.TCP) time.Duration {
					p := setup{cc: cc}.connect(t, roomy(20*emulator.Mbit), stack.TCP{}, receiver)
					start := p.Now()
					if c.lostAt != 0 {
						p.DropNext(3, func(s sim.Segment) bool { return p.isLocalData(s) && int64(s.Seq) > c.lostAt })
					}
					p.local.Send(c.size)
					p.RunUntil(time.Minute, func() bool { return p.peer.Received() == c.size })
					if c.lostAt == 0 {
						return p.Now() - start
					}
					lost := p.sent(0).Where(func(s sim.Segment) bool { return s.Dropped })
					return p.sent(0).Resent()[2].At - lost[0].At
				}
				between(t, "the time", took(stack.TCP{}), roundTrip, took(stack.TCP{Plain: true})+2*ms)
			})
		}
	}
}
