package tcptest

import (
	"testing"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip/transport/tcp"

	"github.com/uto-stack/uto-stack/internal/lab/emulator"
	"github.com/uto-stack/uto-stack/internal/lab/sim"
	"github.com/uto-stack/uto-stack/stack"
)

// before is a sequence number so many bytes before the SYN.
func before(bytes uint32) uint32 { return -bytes }

func TestBlindSegmentsDrawOneChallengeAckAndChangeNothing(t *testing.T) {
	for name, forged := range map[string]sim.Segment{
		"a reset inside the window":      {Flags: sim.RST, Seq: 100},
		"a SYN inside the window":        {Flags: sim.SYN, Seq: 100},
		"a SYN with data":                {Flags: sim.SYN, Seq: 1, Len: 10},
		"data with an ACK of the future": {Flags: sim.ACK, Seq: 1, Ack: 5000, Len: 10},
		"data with an ACK before ours":   {Flags: sim.ACK, Seq: 1, Ack: before(10), Len: 10},
		"a FIN with an ACK of the past":  {Flags: sim.ACK | sim.FIN, Seq: 1, Ack: before(1 << 20)},
		"an ACK before the window":       {Flags: sim.ACK, Seq: before(5000), Ack: 1},
		"an ACK after the window":        {Flags: sim.ACK, Seq: 1 << 28, Ack: 101},
	} {
		t.Run(name, func(t *testing.T) {
			s := newScript(t, sim.HostConfig{TCP: everything}, sim.Segment{SACKPermitted: true})
			s.conn.Send(100)
			s.Replies(0)
			forged.Window = 65535
			for range 1000 {
				s.Send(forged)
			}
			answers := s.Replies(0)
			// With UTO unconfirmed, the one answer may be followed by an ACK that repeats it.
			between(t, "answers", len(answers), 1, 2)
			none(t, "answers but a plain ACK", answers.Where(func(a sim.Segment) bool { return a.Flags != sim.ACK }))
			equal(t, "the state", s.conn.State(), tcp.StateEstablished)
			equal(t, "bytes read", s.conn.Received(), 0)
		})
	}
}

func TestResetEndsAConnectionOnlyAtTheNextSequenceNumber(t *testing.T) {
	s := newScript(t, sim.HostConfig{}, sim.Segment{})
	s.Send(sim.Segment{Flags: sim.RST, Seq: 1 << 28})
	none(t, "answers to a reset outside the window", s.Replies(0))
	equal(t, "ended", s.conn.Ended(), false)
	s.Send(sim.Segment{Flags: sim.RST, Seq: 1})
	equal(t, "ended", s.conn.Ended(), true)
}

// sendStamped sends the next 100 bytes, and reports whether they were taken.
func (s *script) sendStamped(stamp uint32) bool {
	had := s.conn.Received()
	s.Send(sim.Segment{Flags: sim.ACK, Seq: 1 + uint32(had), Ack: 1, Len: 100, Window: 65535, Timestamps: &sim.Timestamps{Value: stamp, Echo: 1}})
	return s.conn.Received() > had
}

func TestOldTimestampIsRefusedUntilTheRecentOneIsOutdated(t *testing.T) {
	const recent, day = 60_000, 24 * time.Hour
	for silence, taken := range map[time.Duration]bool{0: false, 23 * day: false, 25 * day: true} {
		s := newScript(t, sim.HostConfig{}, stamped)
		equal(t, "a new timestamp is taken", s.sendStamped(recent), true)
		s.Replies(silence)
		equal(t, "an old one is taken after "+silence.String(), s.sendStamped(5), taken)
		equal(t, "answers", len(s.Replies(0)), 1)
		equal(t, "its successor is taken", s.sendStamped(6), taken)
	}
}

// A host that sleeps for weeks does not see its own clock advance.
func TestPAWSGivesWayToAPeerThatKeepsResending(t *testing.T) {
	s := newScript(t, sim.HostConfig{}, stamped)
	const weeksLater = 1<<31 + 1000
	equal(t, "taken at once", s.sendStamped(weeksLater), false)
	s.Run(59 * time.Second)
	equal(t, "taken within a segment's lifetime", s.sendStamped(weeksLater+59_000), false)
	s.Run(2 * time.Second)
	equal(t, "taken after it", s.sendStamped(weeksLater+61_000), true)
	equal(t, "an old one is taken then", s.sendStamped(weeksLater), false)
}

func TestStraySegmentsDoNotPutOffKeepAlive(t *testing.T) {
	s := newScript(t, sim.HostConfig{}, sim.Segment{})
	check(s.conn.KeepAlive(10*time.Second, time.Second, 3))
	start := s.Now()
	for !s.conn.Ended() && s.Now() < time.Minute {
		s.Send(sim.Segment{Flags: sim.ACK, Seq: 1 << 28, Ack: 1 << 28})
		s.Run(700 * ms)
	}
	equal(t, "the lifetime", s.conn.EndedAt()-start, 13*time.Second)
}

func TestTooBigMustQuoteOutstandingData(t *testing.T) {
	p := setup{}.connect(t, roomy(10*emulator.Mbit), stack.TCP{}, stack.TCP{})
	full := p.local.Info().MSS
	p.narrow(1000)
	// The sequence number is the second word of TCP's header, after IPv4's five.
	link := p.Link(p.local.side)
	pass := link.Filter
	link.Filter = func(packet []byte) []byte {
		if len(packet) > 1000 {
			packet[24] ^= 0x40
		}
		return pass(packet)
	}
	p.local.Send(2000)
	p.Run(2 * roundTrip)
	equal(t, "the segment size", p.local.Info().MSS, full)
}
