package tcptest

import (
	"testing"
	"time"

	"github.com/uto-stack/uto-stack/internal/lab/sim"
)

// script is a connection between a scripted peer and a passive end under test.
// Its path has no delay, so that the script decides every time.
type script struct {
	*sim.Peer
	t    *testing.T
	conn *sim.Conn
	// timestamps is set if the SYN offered them.
	timestamps bool
}

// scriptMSS leaves room for the timestamps, so that segments hold 1000 bytes.
const scriptMSS = 1012

func newScript(t *testing.T, host sim.HostConfig, syn sim.Segment) *script {
	t.Helper()
	s := &script{Peer: must(sim.NewPeer(sim.Config{Server: host})), t: t, timestamps: syn.Timestamps != nil}
	t.Cleanup(func() {
		if t.Failed() {
			t.Logf("the trace ends:%v", s.Trace[max(0, len(s.Trace)-30):])
		}
		s.Close()
	})
	l := must(s.Server.Listen(sim.Port))
	syn.Flags, syn.Window, syn.MSS = syn.Flags|sim.SYN, 65535, scriptMSS
	s.Send(syn)
	s.Run(roundTrip)
	s.ack(sim.Segment{Ack: 1}, s.Latest)
	if len(l.Accepted) != 1 {
		t.Fatal("the handshake failed")
	}
	s.conn = l.Accepted[0]
	s.Replies(0)
	return s
}

// ack sends a segment from the peer, which echoes the timestamp of another.
func (s *script) ack(seg, echoed sim.Segment) {
	seg.Flags |= sim.ACK
	seg.Window = 65535
	if seg.Seq == 0 {
		seg.Seq = 1
	}
	if s.timestamps {
		seg.Timestamps = &sim.Timestamps{Value: 1 + uint32(s.Now()/ms), Echo: echoed.Timestamps.Value}
	}
	s.Send(seg)
}

// awaitTimeout runs until the retransmission timer expires, and returns what it sent.
func (s *script) awaitTimeout() sim.Segment {
	s.t.Helper()
	before := s.conn.Info().Timeouts
	if !s.RunUntil(time.Minute, func() bool { return s.conn.Info().Timeouts > before }) || !s.Latest.Resent {
		s.t.Fatal("no timeout resent anything")
	}
	s.Replies(0)
	return s.Latest
}
