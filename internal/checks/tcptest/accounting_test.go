package tcptest

import (
	"testing"

	"gvisor.dev/gvisor/pkg/tcpip/transport/tcp"

	"github.com/uto-stack/uto-stack/internal/lab/sim"
)

// backlog counts the ACKs that can wait while the application holds the socket.
func (s *script) backlog() (admitted int) {
	e := s.conn.Endpoint.(*tcp.Endpoint)
	dropped := &e.Stats().(*tcp.Stats).ReceiveErrors.SegmentQueueDropped
	e.LockUser()
	for before := dropped.Value(); dropped.Value() == before && admitted < 10_000; admitted++ {
		s.ack(sim.Segment{Ack: 1}, s.Latest)
	}
	e.UnlockUser()
	s.Run(roundTrip)
	return admitted
}

func TestBacklogIsBoundedAndJoinedSegmentsGiveTheirMemoryBack(t *testing.T) {
	s := newScript(t, sim.HostConfig{SendBuffer: 4096}, scaled)
	s.conn.Endpoint.SocketOptions().SetReceiveBufferSize(64<<10, true)
	s.conn.PauseReading()
	s.ack(sim.Segment{Ack: 1, Len: 1}, s.Latest)
	s.conn.ResumeReading()
	s.Run(roundTrip)
	fresh := s.backlog()
	between(t, "segments that may wait", fresh, 100, 9000)

	s.conn.PauseReading()
	for i := range uint32(200) {
		s.ack(sim.Segment{Seq: 2 + 100*(i^1), Ack: 1, Len: 100}, s.Latest)
	}
	between(t, "those beside 20 kB of unread data", s.backlog(), fresh-60, fresh-10)
	s.conn.ResumeReading()
	s.Run(roundTrip)
	between(t, "those once it is read", s.backlog(), fresh-1, fresh+1)
}

func TestDataOutOfOrderIsHeldOnceAndInFewSegments(t *testing.T) {
	const size = 4000
	for name, c := range map[string]struct {
		offset func(i uint32) uint32
		pieces uint32
		length int
	}{
		"small, rising":        {func(i uint32) uint32 { return 20 * i }, 200, 20},
		"small, falling":       {func(i uint32) uint32 { return size - 20 - 20*i }, 200, 20},
		"overlapping, rising":  {func(i uint32) uint32 { return 100 * i }, 27, 1400},
		"overlapping, falling": {func(i uint32) uint32 { return size - 1400 - 100*i }, 27, 1400},
	} {
		var held int
		s := newScript(t, sim.HostConfig{Probe: func(state *tcp.TCPEndpointState) { held = state.Receiver.PendingBufUsed }}, scaled)
		for i := range c.pieces {
			s.ack(sim.Segment{Seq: 2 + c.offset(i), Ack: 1, Len: c.length}, s.Latest)
		}
		between(t, "memory held: "+name, held, size, 2*size)
		s.ack(sim.Segment{Ack: 1, Len: 1}, s.Latest)
		equal(t, "memory held once the hole is filled: "+name, held, 0)
		equal(t, "bytes read: "+name, s.conn.Received(), 1+size)
	}
}
