package tcptest

import (
	"fmt"
	"math"
	"testing"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/transport/tcp"

	"github.com/uto-stack/uto-stack/internal/lab/sim"
	"github.com/uto-stack/uto-stack/stack"
)

// newTuned returns a script, and the RTT by which its receive buffer is tuned.
func newTuned(t *testing.T, host sim.HostConfig, syn sim.Segment) (*script, *time.Duration) {
	rtt := new(time.Duration)
	host.Probe = func(state *tcp.TCPEndpointState) { *rtt = state.RcvBufState.RcvAutoParams.RTT }
	return newScript(t, host, syn), rtt
}

// sendEchoing sends the next data, with the timestamp that the host had some time ago.
func (s *script) sendEchoing(age time.Duration, length int) {
	echo := s.Latest.Timestamps.Value + uint32((s.Now()-s.Latest.At-age)/ms)
	s.ack(sim.Segment{Seq: 1 + uint32(s.conn.Received()), Ack: 1, Len: length}, sim.Segment{Timestamps: &sim.Timestamps{Value: echo}})
}

func TestReceiverRTTFallsAtOnceAndRisesSlowlyWithTimestamps(t *testing.T) {
	s, rtt := newTuned(t, sim.HostConfig{}, stamped)
	for _, c := range []struct {
		name      string
		age, want time.Duration
		length    int
	}{
		{"the first sample", 80 * ms, 80 * ms, 1400},
		{"a lower one", 40 * ms, 40 * ms, 1400},
		{"a higher one", 400 * ms, 45 * ms, 1400},
		{"the same echo again", 1400 * ms, 45 * ms, 1400},
		{"a small segment", 10 * ms, 45 * ms, 10},
	} {
		s.Run(time.Second)
		s.sendEchoing(c.age, c.length)
		equal(t, "the RTT after "+c.name, *rtt, c.want)
	}
	s.ack(sim.Segment{Seq: 1 + uint32(s.conn.Received()), Ack: 1, Len: 1400}, sim.Segment{Timestamps: &sim.Timestamps{}})
	equal(t, "the RTT after an echo of zero", *rtt, 45*ms)

	s.Server.Moved()
	s.sendEchoing(300*ms, 1400)
	equal(t, "the RTT after a move", *rtt, 300*ms)
}

func TestSafeTimestampsGiveTheReceiverNoRTT(t *testing.T) {
	s, rtt := newTuned(t, withEifel(stack.EifelSafe), stamped)
	s.sendEchoing(80*ms, 1400)
	equal(t, "the RTT", *rtt, 0)
}

func TestReceiverRTTIsTheLeastTimeThatAWindowTook(t *testing.T) {
	const size = math.MaxUint16 / 51 // 51 segments fill an unscaled window
	s, rtt := newTuned(t, sim.HostConfig{}, sim.Segment{})
	for _, c := range []struct{ wait, want time.Duration }{{0, 0}, {80 * ms, 80 * ms}, {200 * ms, 80 * ms}, {40 * ms, 40 * ms}} {
		s.Run(c.wait)
		for range 51 {
			s.ack(sim.Segment{Seq: 1 + uint32(s.conn.Received()), Ack: 1, Len: size}, s.Latest)
		}
		equal(t, fmt.Sprint("the RTT after a wait of ", c.wait), *rtt, c.want)
	}
}

func TestWindowScaleSuitsTheLargestBufferThatTheSocketMayGet(t *testing.T) {
	for fixed, want := range map[bool]uint8{false: 10, true: 0} {
		p, _ := newListener(t, sim.HostConfig{})
		limits := tcpip.TCPReceiveBufferSizeRangeOption{Min: 4 << 10, Default: 1 << 20, Max: 64 << 20}
		succeed(p.Server.Stack.SetTransportProtocolOption(tcp.ProtocolNumber, &limits))
		conn := must(p.Server.Socket())
		if fixed {
			conn.Endpoint.SocketOptions().SetReceiveBufferSize(32<<10, true)
		}
		check(conn.Connect(p.Port))
		equal(t, fmt.Sprint("the scale, if SO_RCVBUF is set: ", fixed), *p.Latest.WindowScale, want)
	}
}
