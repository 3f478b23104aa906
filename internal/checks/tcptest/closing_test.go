package tcptest

import (
	"fmt"
	"testing"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip/transport/tcp"

	"github.com/uto-stack/uto-stack/internal/lab/emulator"
	"github.com/uto-stack/uto-stack/internal/lab/sim"
	"github.com/uto-stack/uto-stack/stack"
)

func TestFINBeforeTheLastDataIsKept(t *testing.T) {
	s := newScript(t, sim.HostConfig{}, sim.Segment{SACKPermitted: true})
	s.ack(sim.Segment{Flags: sim.FIN, Seq: 101, Ack: 1}, s.Latest)
	equal(t, "the SACK", fmt.Sprint(s.Latest.SACK), "[{101 102}]")
	equal(t, "EOF", s.conn.EOF(), false)
	s.ack(sim.Segment{Ack: 1, Len: 100}, s.Latest)
	equal(t, "the ACK", s.Latest.Ack, 102)
	equal(t, "EOF", s.conn.EOF(), true)
}

func TestTailLossBeforeFINNeedsNoTimeout(t *testing.T) {
	for name, peer := range map[string]stack.TCP{"extended": {}, "stock": {Plain: true}} {
		for _, finLost := range []int{0, 1} {
			t.Run(fmt.Sprint(name, " peer/FINs lost ", finLost), func(t *testing.T) {
				p := setup{}.connect(t, roomy(10*emulator.Mbit), stack.TCP{}, peer)
				p.DropNext(2, func(s sim.Segment) bool { return p.isLocalData(s) && s.Seq > 2000 })
				p.DropNext(finLost, func(s sim.Segment) bool { return s.Flags.Contains(sim.FIN) })
				p.local.Send(5000)
				p.local.CloseWrite()
				equal(t, "EOF", p.RunUntil(7*roundTrip, p.peer.EOF), true)
				equal(t, "timeouts", p.local.Info().Timeouts, 0)
			})
		}
	}
}

// enterTimeWait leaves the server there, after a connection whose last timestamp, if
// it has any, is 1000. The next connection's numbers start at offset from its SYN's.
func enterTimeWait(p *sim.Peer, l *sim.Listener, timestamps bool, offset int32) {
	send := func(s sim.Segment) {
		s.Window = 30000
		if timestamps {
			s.Timestamps = &sim.Timestamps{Value: 1000}
		}
		p.Send(s)
	}
	send(sim.Segment{Flags: sim.SYN})
	send(sim.Segment{Flags: sim.ACK, Seq: 1, Ack: 1})
	l.Accepted[0].Close()
	send(sim.Segment{Flags: sim.ACK | sim.FIN, Seq: 1, Ack: 2})
	p.Replies(time.Second)
	p.ISN += uint32(offset)
}

func TestPortIsReusedInTimeWait(t *testing.T) {
	const higher, lower = 5000, -5000
	for name, c := range map[string]struct {
		hadTimestamps bool
		stamp         uint32
		offset        int32
		accepted      bool
	}{
		"higher number":                   {false, 0, higher, true},
		"lower number":                    {false, 0, lower, false},
		"lower number, first timestamp":   {false, 1, lower, true},
		"lower number, newer timestamp":   {true, 2000, lower, true},
		"lower number, same timestamp":    {true, 1000, lower, false},
		"higher number, same timestamp":   {true, 1000, higher, true},
		"higher number, older timestamp":  {true, 500, higher, false},
		"higher number, timestamps ended": {true, 0, higher, true},
	} {
		t.Run(name, func(t *testing.T) {
			eachAcceptor(t, func(t *testing.T, p *sim.Peer, l *sim.Listener) {
				enterTimeWait(p, l, c.hadTimestamps, c.offset)
				syn := sim.Segment{Flags: sim.SYN, Window: 30000}
				if c.stamp != 0 {
					syn.Timestamps = &sim.Timestamps{Value: c.stamp}
				}
				p.Send(syn)
				equal(t, "accepted at once", p.Latest.Flags == sim.SYN|sim.ACK, c.accepted)
				if !c.accepted {
					// A real client resets the old connection's ACK, and tries again.
					p.Send(sim.Segment{Flags: sim.RST, Seq: p.Latest.Ack})
					equal(t, "the old connection", l.Accepted[0].State(), tcp.StateTimeWait)
					p.Send(syn)
				}
				p.Send(sim.Segment{Flags: sim.ACK, Seq: 1, Ack: 1, Window: 30000})
				equal(t, "connections", len(l.Accepted), 2)
			})
		})
	}
}

func TestDataForAClosedSocketDrawsAResetThoughItsFINIsQueued(t *testing.T) {
	s := newScript(t, sim.HostConfig{}, sim.Segment{})
	s.conn.Send(100_000)
	s.conn.Close()
	s.ack(sim.Segment{Ack: 1, Len: 10}, s.Latest)
	equal(t, "reset", s.Latest.Flags.Contains(sim.RST), true)
}

func TestKeepAliveDoesNotRunInTimeWait(t *testing.T) {
	p := setup{}.connect(t, roomy(0), stack.TCP{}, stack.TCP{})
	check(p.local.KeepAlive(time.Second, time.Second, 2))
	p.local.CloseWrite()
	p.Run(roundTrip)
	p.peer.CloseWrite()
	at := p.Now() + roundTrip
	p.Run(50 * time.Second)
	none(t, "probes", p.sent(at))
	equal(t, "the state", p.local.State(), tcp.StateTimeWait)
}
