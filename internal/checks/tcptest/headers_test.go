package tcptest

import (
	"fmt"
	"testing"
	"time"

	"github.com/uto-stack/uto-stack/internal/lab/sim"
)

func TestAckMovesBackToAShrunkWindowButNotForRounding(t *testing.T) {
	for _, c := range []struct {
		scale  uint8
		sent   int64
		window uint16
		seq    uint32
	}{
		{scale: 0, sent: 1000, window: 400, seq: 401},
		{scale: 0, sent: 1000, window: 999, seq: 1001},
		{scale: 7, sent: 100, window: 0, seq: 1},
		{scale: 7, sent: 1023, window: 7, seq: 1024},
		{scale: 7, sent: 1024, window: 7, seq: 897},
	} {
		s := newScript(t, sim.HostConfig{}, sim.Segment{WindowScale: &c.scale})
		s.conn.Send(c.sent)
		s.Send(sim.Segment{Flags: sim.ACK, Seq: 11, Ack: 1, Len: 10, Window: c.window})
		equal(t, fmt.Sprintf("the ACK's number for %+v", c), s.Latest.Seq, c.seq)
	}
}

func TestResendWithAnOldTimestampGetsADSACK(t *testing.T) {
	s := newScript(t, sim.HostConfig{}, stampedWithSACK)
	for _, stamp := range []uint32{5000, 100} {
		s.Send(sim.Segment{Flags: sim.ACK, Seq: 1, Ack: 1, Len: 100, Timestamps: &sim.Timestamps{Value: stamp}})
	}
	equal(t, "the SACK", fmt.Sprint(s.Latest.SACK), "[{1 101}]")
}

func TestAckWithAnOldTimestampAcknowledgesNothingNew(t *testing.T) {
	s := newScript(t, sim.HostConfig{}, stamped)
	s.conn.Send(1000)
	s.Send(sim.Segment{Flags: sim.ACK, Seq: 1, Ack: 1, Window: 65535, Timestamps: &sim.Timestamps{Value: 5000}})
	s.Send(sim.Segment{Flags: sim.ACK, Seq: 1, Ack: 1001, Window: 65535, Timestamps: &sim.Timestamps{Value: 4990}})
	equal(t, "segments in flight", s.conn.Info().InFlight, 1)
}

func TestCurrentTimestampRenewsPAWS(t *testing.T) {
	for _, current := range []uint32{5000, 4999} {
		s := newScript(t, sim.HostConfig{}, stamped)
		send := func(stamp uint32, length int) {
			s.Send(sim.Segment{Flags: sim.ACK, Seq: 1, Ack: 1, Len: length, Timestamps: &sim.Timestamps{Value: stamp}})
		}
		send(5000, 0)
		send(100, 10)
		send(current, 0)
		s.Run(5 * time.Minute)
		send(100, 10)
		equal(t, "bytes read", s.conn.Received(), 0)
	}
}

func TestTimestampOneTickOldIsNotEchoed(t *testing.T) {
	s := newScript(t, sim.HostConfig{}, stamped)
	for i := range uint32(2) {
		s.Send(sim.Segment{Flags: sim.ACK, Seq: 1 + 10*i, Ack: 1, Len: 10, Timestamps: &sim.Timestamps{Value: 5000 - i}})
	}
	equal(t, "the echo", s.Latest.Timestamps.Echo, 5000)
}
