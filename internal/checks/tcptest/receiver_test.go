package tcptest

import (
	"fmt"
	"math/rand/v2"
	"runtime"
	"testing"
	"time"

	"github.com/uto-stack/uto-stack/internal/lab/emulator"
	"github.com/uto-stack/uto-stack/internal/lab/sim"
)

// expectEdgeHolds checks that the window that one side offers never retreats.
func expectEdgeHolds(t *testing.T, trace sim.Trace, side sim.Side) {
	t.Helper()
	sent := trace.From(side)
	scale, edge := *sent[0].WindowScale, uint32(0)
	for _, s := range sent[1:] {
		next := s.Ack + uint32(s.Window)<<scale
		if next < edge {
			t.Fatalf("the edge retreats from %d to %d: %v", edge, next, s)
		}
		edge = next
	}
}

func TestShutWindowKeepsItsEdgeAndStillTakesAcks(t *testing.T) {
	for _, mtu := range []int{1500, 1280, 576} {
		t.Run(fmt.Sprint("MTU ", mtu), func(t *testing.T) {
			c := setup{}.config(access(20*emulator.Mbit), everything, everything)
			c.Client.MTU, c.Server.MTU = mtu, mtu
			p := setup{}.build(t, c).connect()
			p.peer.PauseReading()
			p.local.Send(sim.Endless)
			p.Run(5 * time.Second)
			equal(t, "the last window", p.answers(0)[len(p.answers(0))-1].Window, 0)
			p.peer.Send(2e6)
			p.Run(2 * time.Hour)
			equal(t, "bytes the other way", p.local.Received(), 2e6)
			p.peer.ResumeReading()
			p.expectDelivery(p.local, p.peer, 20*time.Second)
			expectEdgeHolds(t, p.Trace, p.peer.side)
		})
	}
}

func TestShrunkReceiveBufferTakesBackNoOffer(t *testing.T) {
	p := setup{}.connect(t, roomy(20*emulator.Mbit), everything, everything)
	p.local.Send(3e6)
	p.Run(700 * ms)
	p.DropNext(1, p.isLocalData)
	p.Run(110 * ms)
	p.peer.Endpoint.SocketOptions().SetReceiveBufferSize(4<<10, true)
	p.RunUntil(5*time.Minute, func() bool { return p.peer.Received() == 3e6 })
	equal(t, "bytes read", p.peer.Received(), 3e6)
	equal(t, "resends", len(p.sent(0).Resent()), 1)
	expectEdgeHolds(t, p.Trace, p.peer.side)
}

// delayedAck is how long newer versions of gVisor may hold back an ACK.
const delayedAck = 40 * ms

// scaled is a SYN that lets the end under test offer a large window.
var scaled = sim.Segment{WindowScale: new(uint8), SACKPermitted: true}

// withBuffer returns a script whose application has a buffer of size bytes and
// does not read, with the window that it offers after the first byte.
func withBuffer(t *testing.T, size int64) (s *script, window uint32) {
	s = newScript(t, sim.HostConfig{}, scaled)
	s.conn.Endpoint.SocketOptions().SetReceiveBufferSize(size, true)
	s.conn.PauseReading()
	s.ack(sim.Segment{Ack: 1, Len: 1}, s.Latest)
	return s, uint32(s.Latest.Window) << *s.Trace.From(sim.Server)[0].WindowScale
}

func TestOfferedWindowIsHonouredAtAnySegmentSizeAndOrder(t *testing.T) {
	for _, size := range []uint32{3, 100, 700} {
		for order, arrange := range map[string]func([]uint32){
			"in order":      func([]uint32) {},
			"first is last": func(seqs []uint32) { copy(seqs, append(seqs[1:], seqs[0])) },
		} {
			t.Run(fmt.Sprint(size, " bytes/", order), func(t *testing.T) {
				s, window := withBuffer(t, 64<<10)
				var seqs []uint32
				for seq := uint32(2); seq+size <= 2+window; seq += size {
					seqs = append(seqs, seq)
				}
				arrange(seqs)
				for _, seq := range seqs {
					s.ack(sim.Segment{Seq: seq, Ack: 1, Len: int(size)}, s.Latest)
				}
				s.Run(delayedAck)
				total := 1 + size*uint32(len(seqs))
				equal(t, "acknowledged", s.Latest.Ack, 1+total)
				expectEdgeHolds(t, s.Trace, sim.Server)
				s.conn.ResumeReading()
				equal(t, "bytes read", s.conn.Received(), int64(total))
				equal(t, "intact", s.conn.Intact(), true)
			})
		}
	}
}

func TestOverlappingSegmentsInAnyOrderGiveTheStream(t *testing.T) {
	const total = 20_000
	for seed := range uint64(20) {
		s, random := newScript(t, sim.HostConfig{}, scaled), rand.New(rand.NewPCG(seed, 0))
		for sent := 0; !s.conn.EOF() && sent < 10_000; sent++ {
			start := max(random.IntN(total+1000)-1000, 0)
			seg := sim.Segment{Seq: uint32(1 + start), Ack: 1, Len: min(1+random.IntN(1<<random.IntN(11)), total-start)}
			if start+seg.Len == total {
				seg.Flags = sim.FIN
			}
			s.ack(seg, s.Latest)
		}
		if !s.conn.EOF() || s.conn.Received() != total || !s.conn.Intact() {
			t.Fatalf("seed %d: read %d bytes, intact %t, EOF %t", seed, s.conn.Received(), s.conn.Intact(), s.conn.EOF())
		}
	}
}

func liveHeap() int {
	var stats runtime.MemStats
	runtime.GC()
	runtime.GC() // the second empties the pools
	runtime.ReadMemStats(&stats)
	return int(stats.HeapAlloc)
}

func TestTinyOrScatteredSegmentsTakeBoundedMemory(t *testing.T) {
	const buffer = 128 << 10
	for name, next := range map[string]func(n uint32) sim.Segment{
		"tiny, without end": func(n uint32) sim.Segment { return sim.Segment{Seq: 2 + 8*n, Len: 8} },
		"every other byte":  func(n uint32) sim.Segment { return sim.Segment{Seq: 3 + 2*n, Len: 1} },
		"one over and over": func(uint32) sim.Segment { return sim.Segment{Seq: 1000, Len: 1000} },
	} {
		t.Run(name, func(t *testing.T) {
			s, _ := withBuffer(t, buffer)
			s.Trace = nil
			before := liveHeap()
			for n := range uint32(30_000) {
				seg := next(n)
				seg.Ack = 1
				s.ack(seg, s.Latest)
				s.Trace = s.Trace[:0]
			}
			between(t, "bytes of heap", max(liveHeap()-before, 0), 0, 4*buffer)
			between(t, "bytes taken", int(s.Latest.Ack), 1, 2*buffer)

			s.conn.ResumeReading()
			s.Run(delayedAck)
			acked := s.Latest.Ack
			s.ack(sim.Segment{Seq: acked, Ack: 1, Len: 10}, s.Latest)
			s.Run(delayedAck)
			between(t, "the ACK after more data in order", int(s.Latest.Ack), int(acked)+10, int(acked)+11)
		})
	}
}

func TestTinyWritesTakeBoundedMemory(t *testing.T) {
	const writes = 50_000
	p := setup{}.connect(t, roomy(10*emulator.Mbit), everything, everything)
	p.Path.Outage(time.Second)
	before := liveHeap()
	for range writes {
		p.local.Send(1)
	}
	between(t, "bytes of heap", max(liveHeap()-before, 0), 0, 10*writes)
	p.expectDelivery(p.local, p.peer, time.Minute)
}

func TestAcksStayInsideAWindowThatThePeerTookBack(t *testing.T) {
	s := newScript(t, sim.HostConfig{}, scaled)
	s.conn.Send(5000)
	s.Send(sim.Segment{Flags: sim.ACK, Seq: 1, Ack: 1001, Len: 10})
	equal(t, "sequence and acknowledgment", [2]uint32{s.Latest.Seq, s.Latest.Ack}, [2]uint32{1001, 11})
}

func TestReceiveBufferGrowsAfterAMove(t *testing.T) {
	for name, c := range map[string]struct {
		strip []byte
		tell  func(*sim.Net)
	}{
		"the receiver is told": {[]byte{kindTimestamps}, func(n *sim.Net) { n.Server.Moved() }},
		"the sender is told":   {[]byte{kindTimestamps}, func(n *sim.Net) { n.Client.Moved() }},
		"timestamps show it":   {nil, func(*sim.Net) {}},
	} {
		t.Run(name, func(t *testing.T) {
			config := sim.Config{Path: emulator.Symmetric(emulator.Gbit, ms, 10*ms)}
			config.Client.TCP, config.Server.TCP = withLMDR, withLMDR
			p := setup{}.build(t, config)
			p.Strip(c.strip...)
			p.connect().local.Send(1 << 20)
			p.Run(time.Second)
			p.handOver(emulator.Symmetric(150*emulator.Mbit, 200*ms, 400*ms), 0, emulator.Drop)
			c.tell(p.Net)
			p.Run(time.Second)
			p.local.Send(sim.Endless)
			p.Run(6 * time.Second)
			// The first buffer's window would allow 84 Mbit/s.
			between(t, "goodput", p.peer.Goodput(p.Now()-2*time.Second, p.Now()), 120, 200)
		})
	}
}
