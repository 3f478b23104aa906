package chaos

import (
	"bytes"
	"testing"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip/header"

	"github.com/uto-stack/uto-stack/congestion"
	"github.com/uto-stack/uto-stack/fork/bridge"
	"github.com/uto-stack/uto-stack/internal/lab/sim"
	"github.com/uto-stack/uto-stack/stack"
)

const (
	fuzzMSS      = 536
	fuzzMaxSteps = 200
	fuzzUTOMin   = 100 * time.Second
	fuzzUTOMax   = time.Hour
)

// input deals out the fuzzer's bytes, and zeros once they run out.
type input struct{ *bytes.Buffer }

func (in input) byte() byte {
	b, _ := in.ReadByte()
	return b
}

func (in input) bit() bool { return in.byte()&1 == 1 }

// near returns base, or a number a few bytes, a few segments or far away from it.
func (in input) near(base uint32) uint32 {
	scale := [...]int32{0, 1, fuzzMSS - 20, 1 << 24}[in.byte()%4]
	return base + uint32(scale*int32(int8(in.byte())))
}

// FuzzEstablishedEndpoint plays a hostile peer. The endpoint must not panic,
// spin, leak, corrupt the stream, exceed the MSS or leave its UTO limits.
func FuzzEstablishedEndpoint(f *testing.F) {
	f.Add([]byte{0, 1, 1, 0, 200, 5, 0, 0, 2, 3, 9, 0, 1, 1, 2, 4, 2, 6, 0, 0, 1, 40, 2, 5, 0, 0, 2, 9, 9})
	f.Add(bytes.Repeat([]byte{3, 1, 1, 0, 7, 6, 0, 0, 2, 2, 255, 0, 0, 0, 0, 1, 1, 4, 1, 25, 3, 0x37}, 8))
	f.Fuzz(func(t *testing.T, data []byte) {
		attack(t, input{bytes.NewBuffer(data)})
		if err := leakedBuffers(); err != nil {
			t.Error(err)
		}
	})
}

func attack(t *testing.T, in input) {
	mode := in.byte()
	peer, err := sim.NewPeer(sim.Config{Server: sim.HostConfig{
		SendBuffer: 64 << 10, GSO: mode&4 != 0, CC: congestion.Algorithms()[int(mode>>3)%len(congestion.Algorithms())],
		TCP: stack.TCP{
			Eifel: stack.EifelMode(mode & 3),
			UTO:   stack.UTO{Enabled: true, Min: fuzzUTOMin, Max: fuzzUTOMax, Draft03: mode&16 != 0},
			LMDR:  stack.LMDR{Enabled: true},
		},
	}})
	if err != nil {
		t.Fatal(err)
	}
	defer peer.Close()
	conn := shakeHands(t, peer, in.bit(), in.bit())

	for step := 0; step < fuzzMaxSteps && in.Len() > 0; step++ {
		switch in.byte() % 16 {
		case 0:
			conn.Send(int64(in.byte()) * 97)
		case 1:
			peer.Run(time.Duration(in.byte()) * time.Millisecond << (in.byte() % 14))
		case 2:
			[]func(){peer.Server.Moved, peer.Server.LinkUp, conn.CloseWrite, conn.PauseReading, conn.ResumeReading}[in.byte()%5]()
		case 3:
			if err := conn.Configure(func(s *bridge.Settings) { s.UTO.Advertise = time.Duration(in.byte()) * time.Minute }); err != nil {
				t.Fatal(err)
			}
		default:
			peer.Send(hostileSegment(in, peer.Latest))
		}
		if timeout := conn.Info().UTO.Effective; timeout < fuzzUTOMin || timeout > fuzzUTOMax {
			t.Fatalf("the timeout is %v, outside its limits", timeout)
		}
	}
	peer.Run(fuzzUTOMax + 5*time.Minute)

	if last := peer.Latest; conn.Info().InFlight > 0 && !conn.Ended() && last.At < peer.Now()-3*time.Minute {
		t.Errorf("the endpoint hangs with data outstanding: %+v", conn.Info())
	}
	if !conn.Intact() {
		t.Error("the stream is corrupt")
	}
	for _, s := range peer.Trace.From(sim.Server).Data() {
		if s.Size > header.IPv4MinimumSize+header.TCPMinimumSize+fuzzMSS {
			t.Errorf("a segment exceeds the MSS: %v", s)
		}
	}
}

func shakeHands(t *testing.T, peer *sim.Peer, sack, timestamps bool) *sim.Conn {
	listener, err := peer.Server.Listen(sim.Port)
	if err != nil {
		t.Fatal(err)
	}
	syn := sim.Segment{Flags: sim.SYN, Window: 65535, MSS: fuzzMSS, SACKPermitted: sack, LMDR: &sim.LMDR{Count: 7, Echo: 7}}
	if timestamps {
		syn.Timestamps = &sim.Timestamps{Value: 1}
	}
	peer.Send(syn)
	peer.Run(10 * time.Millisecond)
	peer.Send(sim.Segment{Flags: sim.ACK, Seq: 1, Ack: 1, Window: 65535, Timestamps: syn.Timestamps})
	if len(listener.Accepted) != 1 {
		t.Fatal("the handshake failed")
	}
	return listener.Accepted[0]
}

// hostileSegment starts from a fair answer to latest, so that the fuzzer gets
// past the sequence checks as often as not.
func hostileSegment(in input, latest sim.Segment) sim.Segment {
	s := sim.Segment{Flags: sim.ACK, Seq: in.near(latest.Ack), Ack: in.near(latest.End()), Window: ^uint16(in.byte()) << (in.byte() % 17)}
	parts := in.byte()
	if parts&1 != 0 && int32(s.Seq) > 0 { // the stream has no bytes before its first
		s.Len = int(in.byte()) * 2
	}
	if parts&2 != 0 && in.byte() > 200 {
		s.Flags ^= header.TCPFlags(in.byte())
	}
	room := header.TCPOptionsMaximumSize
	if parts&4 != 0 && latest.Timestamps != nil {
		s.Timestamps = &sim.Timestamps{Value: in.near(latest.Timestamps.Echo), Echo: in.near(latest.Timestamps.Value)}
		room -= 12
	}
	if parts&8 != 0 {
		for range 1 + in.byte()%2 {
			start := in.near(latest.Seq)
			s.SACK = append(s.SACK, sim.Block{Start: start, End: in.near(start)})
		}
		room -= 20
	}
	if parts&16 != 0 {
		s.UTO = &sim.UTO{Minutes: in.bit(), Value: uint16(in.byte()) << (in.byte() % 8)}
		room -= 4
	}
	if parts&32 != 0 {
		s.LMDR = &sim.LMDR{Count: in.byte() % 8, Echo: in.byte() % 8}
		room -= 4
	}
	if parts&64 != 0 {
		s.Unknown = bytes.Clone(in.Next(int(in.byte()) % (room + 1)))
	}
	return s
}
