package tcptest

import (
	"slices"
	"testing"
	"time"

	"github.com/uto-stack/uto-stack/internal/lab/sim"
)

// announcing adds a new timeout and a move to a segment.
func announcing(s sim.Segment) sim.Segment {
	s.UTO, s.LMDR = &sim.UTO{Value: 7200}, &sim.LMDR{Count: 6, Echo: 7}
	return s
}

// changesNothing sends a bad segment, and then shows that its options still
// take effect when a good segment carries them.
func changesNothing(t *testing.T, timestamps bool, send func(*script)) {
	t.Helper()
	syn := offering(everything, timestamps)
	syn.UTO = &sim.UTO{Value: 3600}
	s := newScript(t, sim.HostConfig{TCP: everything}, syn)
	s.ack(sim.Segment{Ack: 1, Len: 100}, s.Latest)
	s.Replies(time.Second)
	before := s.conn.Info()

	send(s)
	none(t, "echoes", s.Replies(time.Second).WithLMDR())
	equal(t, "the state after the bad segment", s.conn.Info(), before)

	s.ack(announcing(sim.Segment{Seq: 101, Ack: 1, Len: 100}), s.Latest)
	equal(t, "the next good timeout", s.conn.Info().UTO.Effective, 2*time.Hour)
	equal(t, "moves after the next good one", s.conn.Info().LMDR.RemoteMoves, 1)
	equal(t, "bytes read", s.conn.Received(), 200)
	counts(t, s.Replies(0), 7, 6)
}

func TestOptionsCountOnlyOnAcceptableSegments(t *testing.T) {
	for name, seg := range map[string]sim.Segment{
		"old data":                {Seq: 1, Ack: 1, Len: 100},
		"a keep-alive probe":      {Seq: 100, Ack: 1},
		"beyond the window":       {Seq: 1 << 28, Ack: 1, Len: 100},
		"half the space away":     {Seq: 101 + 1<<31, Ack: 1},
		"ACK of one unsent byte":  {Seq: 101, Ack: 2},
		"ACK from long ago":       {Seq: 101, Ack: 3 << 30},
		"a SYN in the window":     {Seq: 101, Ack: 1, Flags: sim.SYN},
		"a reset that is inexact": {Seq: 1 << 28, Ack: 1, Flags: sim.RST},
	} {
		t.Run(name, func(t *testing.T) {
			for _, timestamps := range []bool{true, false} {
				changesNothing(t, timestamps, func(s *script) { s.ack(announcing(seg), s.Latest) })
			}
		})
	}
	t.Run("no ACK flag", func(t *testing.T) {
		changesNothing(t, false, func(s *script) { s.Send(announcing(sim.Segment{Seq: 101, Window: 65535})) })
	})
	t.Run("overtaken by a newer one", func(t *testing.T) {
		changesNothing(t, true, func(s *script) {
			s.ack(sim.Segment{Seq: 101, Ack: 1}, s.Latest)
			old := &sim.Timestamps{Value: uint32(s.Now()/ms) - 10, Echo: s.Latest.Timestamps.Value}
			s.Send(announcing(sim.Segment{Flags: sim.ACK, Seq: 101, Ack: 1, Window: 65535, Timestamps: old}))
		})
	})
}

func TestMalformedOptionsChangeNothing(t *testing.T) {
	const nop, endOfList, move = 1, 0, 6<<3 | 7
	uto, lmdr := []byte{sim.KindUTO, 4, 0x1c, 0x20}, []byte{sim.KindLMDR, 3, move}
	for name, options := range map[string][]byte{
		"length 0":            {sim.KindUTO, 0, 0x1c, 0x20},
		"length 1":            {sim.KindLMDR, 1, move},
		"no values":           {sim.KindUTO, 2, sim.KindLMDR, 2},
		"UTO too short":       {sim.KindUTO, 3, 0x20},
		"UTO too long":        {sim.KindUTO, 6, 0x1c, 0x20, 0x1c, 0x20},
		"LMDR too long":       {sim.KindLMDR, 4, move, move},
		"UTO twice":           slices.Concat(uto, uto),
		"LMDR twice":          slices.Concat(lmdr, lmdr),
		"both three times":    slices.Repeat(slices.Concat(uto, lmdr), 3),
		"a bad one, repeated": slices.Concat([]byte{sim.KindUTO, 2}, uto),
		"UTO cut short":       {nop, sim.KindUTO, 4, 0x1c},
		"LMDR cut short":      {nop, nop, sim.KindLMDR, 3},
		"only a kind":         {nop, nop, nop, sim.KindUTO},
		"in a broken list":    slices.Concat(uto, lmdr, []byte{99, 200}),
		"after the list":      slices.Concat([]byte{endOfList}, uto, lmdr),
		"inside another":      slices.Concat([]byte{99, 9}, uto, lmdr),
		"another experiment":  {253, 5, 0x4c, 0x4d, move},
	} {
		t.Run(name, func(t *testing.T) {
			// Timestamps take ten bytes, and padding would complete an option that is cut short.
			for timestamps, aligned := range map[bool][]byte{true: slices.Concat([]byte{nop, nop}, options), false: options} {
				changesNothing(t, timestamps, func(s *script) { s.ack(sim.Segment{Seq: 101, Ack: 1, Unknown: aligned}, s.Latest) })
			}
		})
		t.Run(name+" on the SYN", func(t *testing.T) {
			s := newScript(t, sim.HostConfig{TCP: everything}, sim.Segment{Unknown: options})
			equal(t, "the peer's timeout", s.conn.Info().UTO.Remote, 0)
			equal(t, "LMDR agreed", s.conn.Info().LMDR.Negotiated, false)
			s.ack(announcing(sim.Segment{Ack: 1}), s.Latest)
			equal(t, "the next good timeout", s.conn.Info().UTO.Remote, 2*time.Hour)
		})
	}
}
