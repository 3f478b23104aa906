package tcptest

import (
	"fmt"
	"testing"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/header"
	"gvisor.dev/gvisor/pkg/tcpip/transport/tcp"
	"gvisor.dev/gvisor/pkg/waiter"

	"github.com/uto-stack/uto-stack/internal/lab/sim"
	"github.com/uto-stack/uto-stack/stack"
)

// data sends the bytes from start up to end, and acknowledges nothing.
func (s *script) data(start, end uint32, flags header.TCPFlags) {
	s.ack(sim.Segment{Flags: flags, Seq: start, Ack: 1, Len: int(end - start)}, s.Latest)
}

// newCramped returns a script whose receive buffer was small from the start, and is not read.
func newCramped(t *testing.T) (s *script, window uint32) {
	p, l := newListener(t, sim.HostConfig{})
	l.Endpoint.SocketOptions().SetReceiveBufferSize(16<<10, true)
	p.Send(sim.Segment{Flags: sim.SYN, SACKPermitted: true})
	p.Send(sim.Segment{Flags: sim.ACK, Seq: 1, Ack: 1})
	s = &script{Peer: p, t: t, conn: l.Accepted[0]}
	s.conn.PauseReading()
	return s, uint32(s.Replies(0)[0].Window)
}

func TestOnlyDataInOrderSharesAnAck(t *testing.T) {
	for name, c := range map[string]struct {
		earlier, first sim.Block
		acks           int
	}{
		"in order":     {sim.Block{Start: 1, End: 101}, sim.Block{Start: 101, End: 201}, 1},
		"fills a hole": {sim.Block{Start: 101, End: 201}, sim.Block{Start: 1, End: 101}, 2},
		"partly old":   {sim.Block{Start: 1, End: 101}, sim.Block{Start: 51, End: 201}, 2},
	} {
		s := newScript(t, sim.HostConfig{}, scaled)
		s.data(c.earlier.Start, c.earlier.End, 0)
		s.Replies(delayedAck)
		e := s.conn.Endpoint.(*tcp.Endpoint)
		e.LockUser()
		s.data(c.first.Start, c.first.End, 0)
		s.data(201, 301, 0)
		e.UnlockUser()
		equal(t, "ACKs for a batch whose first segment is "+name, len(s.Replies(delayedAck)), c.acks)
	}
}

func TestDSACKCoversOnlyTheFirstPartThatCameTwice(t *testing.T) {
	s := newScript(t, sim.HostConfig{}, scaled)
	s.data(101, 201, 0)
	s.data(301, 401, 0)
	s.data(151, 351, 0)
	equal(t, "the SACK", fmt.Sprint(s.Latest.SACK), "[{151 201} {101 401}]")
}

func TestDataBeyondAFINIsForgotten(t *testing.T) {
	s := newScript(t, sim.HostConfig{}, scaled)
	s.data(201, 301, 0)
	s.data(1, 101, sim.FIN)
	equal(t, "the ACK and its SACK blocks", [2]int{int(s.Latest.Ack), len(s.Latest.SACK)}, [2]int{102, 0})
	s.Send(sim.Segment{Flags: sim.RST, Seq: 301})
	equal(t, "the state after a reset that follows that data", s.conn.State(), tcp.StateCloseWait)
}

func TestFINThatDataHasPassedIsForgotten(t *testing.T) {
	s := newScript(t, sim.HostConfig{}, scaled)
	s.data(101, 101, sim.FIN)
	s.data(1, 201, 0)
	s.Send(sim.Segment{Flags: sim.RST, Seq: 102})
	equal(t, "the state after a reset that follows that FIN", s.conn.State(), tcp.StateEstablished)
}

func TestStreamGoesOnAtSequenceNumberZero(t *testing.T) {
	p, l := newListener(t, sim.HostConfig{})
	p.ISN = before(101)
	p.Send(sim.Segment{Flags: sim.SYN})
	p.Send(sim.Segment{Flags: sim.ACK, Seq: 1, Ack: 1, Len: 100})
	equal(t, "the state", l.Accepted[0].State(), tcp.StateEstablished)
}

func TestClosedSocketResetsOnlyForNewData(t *testing.T) {
	for end, want := range map[sim.Block]int{{Start: 1, End: 11}: 0, {Start: 21, End: 21}: 0, {Start: 1, End: 12}: 1} {
		s := newScript(t, sim.HostConfig{}, scaled)
		s.data(1, 11, 0)
		s.conn.Close()
		s.data(end.Start, end.End, sim.FIN)
		equal(t, fmt.Sprint("resets for a FIN after ", end), resets(s.Replies(0)), want)
	}
}

func TestShutWindowIsCountedAndTakesNothingNew(t *testing.T) {
	s, window := newCramped(t)
	stats := &s.conn.Endpoint.Stats().(*tcp.Stats).ReceiveErrors
	counts := func() [2]uint64 { return [2]uint64{stats.WantZeroRcvWindow.Value(), stats.ZeroRcvWindowState.Value()} }
	s.data(1, window, 0)
	s.Run(delayedAck)
	equal(t, "zero windows wanted and sent, with one byte of room", counts(), [2]uint64{1, 0})
	s.data(window, window+1, 0)
	s.Run(delayedAck)
	equal(t, "those with none", counts(), [2]uint64{2, 1})
	s.data(window-10, window+10, 0)
	equal(t, "the ACK of data that is partly new", s.Latest.Ack, window+1)

	s.data(window+1, window+1, sim.FIN)
	s.Replies(0)
	s.conn.ResumeReading()
	none(t, "window updates after the FIN", s.Replies(time.Second))
}

func TestDataWithNoRoomOutOfOrderIsAnsweredAndTheHoleCanBeFilled(t *testing.T) {
	const pieces = 500
	s, _ := newCramped(t)
	for i := range uint32(pieces) {
		s.data(2+2*i, 3+2*i, 0)
	}
	equal(t, "ACKs", len(s.Replies(0)), pieces)
	between(t, "the last byte that was held", int(s.Latest.SACK[0].Start), 100, pieces)
	s.data(1, 2, 0)
	equal(t, "the ACK once the first hole is filled", s.Latest.Ack, 3)
}

func TestEachArrivalWakesAReaderThatLeftDataUnread(t *testing.T) {
	p := setup{}.build(t, setup{}.config(roomy(0), stack.TCP{}, stack.TCP{}))
	l := must(p.Server.Listen(sim.Port))
	var queue waiter.Queue
	endpoint, err := p.Client.Stack.NewEndpoint(tcp.ProtocolNumber, header.IPv4ProtocolNumber, &queue)
	succeed(err)
	defer endpoint.Close()
	_ = endpoint.Connect(tcpip.FullAddress{Addr: p.Server.Address(), Port: sim.Port}) // it has only started
	p.Run(time.Second)
	var wakeUps int
	entry := waiter.NewFunctionEntry(waiter.EventIn, func(waiter.EventMask) { wakeUps++ })
	queue.EventRegister(&entry)
	defer queue.EventUnregister(&entry)
	for range 3 {
		l.Accepted[0].Send(1)
		p.Run(time.Second)
	}
	equal(t, "wake-ups", wakeUps, 3)
	l.Accepted[0].CloseWrite()
	p.Run(time.Second)
	equal(t, "events after the FIN", endpoint.Readiness(waiter.EventRdHUp), waiter.EventRdHUp)
}
