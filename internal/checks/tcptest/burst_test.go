package tcptest

import (
	"fmt"
	"testing"
	"time"

	"github.com/uto-stack/uto-stack/internal/lab/emulator"
	"github.com/uto-stack/uto-stack/internal/lab/sim"
)

// The new path is the longer one, so that the old path's ACKs, and the option of
// the peer's move, arrive before it can have acknowledged anything.
func TestMovePutsAtMostAnInitialWindowOnTheNewPath(t *testing.T) {
	const newRoundTrip = 300 * ms
	for fateName, fate := range map[string]emulator.Fate{"drop": emulator.Drop, "drain": emulator.Drain, "forward": emulator.Forward} {
		for who, moves := range map[string]struct{ sender, receiver bool }{"sender": {true, false}, "receiver": {false, true}, "both": {true, true}} {
			for _, gap := range []time.Duration{0, 30 * ms, time.Second} {
				for _, gso := range []bool{false, true} {
					t.Run(fmt.Sprintf("%s/%s/gap %v/GSO %t", fateName, who, gap, gso), func(t *testing.T) {
						s := setup{passive: gso}
						c := s.config(access(5*emulator.Mbit), withLMDR, withLMDR)
						c.Client.GSO, c.Server.GSO = gso, gso
						p := s.build(t, c).connect()
						p.local.Send(sim.Endless)
						p.Run(1500 * ms)
						p.handOver(emulator.Symmetric(20*emulator.Mbit, newRoundTrip, 100*ms), gap, fate)

						first := p.tellOfMove(moves.sender, moves.receiver)
						p.Run(newRoundTrip - 1)
						between(t, "segments before any ACK", len(p.Trace[first:].Where(p.isLocalData)), 1, initialWindow)
						p.expectDelivery(p.local, p.peer, 5*time.Second)
					})
				}
			}
		}
	}
}

// tellOfMove runs until the end under test knows of a move, and returns the
// index in the trace of the first segment that it sent in that knowledge.
func (p *pair) tellOfMove(local, peer bool) (first int) {
	p.t.Helper()
	if peer {
		p.peer.host.Moved()
	}
	first = len(p.Trace)
	if local {
		p.local.host.Moved()
		return first
	}
	if !p.RunUntil(time.Second, func() bool {
		if p.local.Info().LMDR.RemoteMoves > 0 {
			return true
		}
		first = len(p.Trace)
		return false
	}) {
		p.t.Fatal("the peer never learnt of the move")
	}
	return first
}

// largestBurst returns the most segments that were sent within a millisecond.
func largestBurst(segments sim.Trace) (most int) {
	first := 0
	for last, s := range segments {
		for s.At-segments[first].At >= ms {
			first++
		}
		most = max(most, last-first+1)
	}
	return most
}

func TestUndoReleasesNoBurst(t *testing.T) {
	for name, mislead := range map[string]func(*pair){
		"stall": func(p *pair) { p.Path.Stall(1500 * ms) },
		"stall, and most of the ACKs lost": func(p *pair) {
			p.Path.Stall(1500 * ms)
			p.DropNext(p.local.Info().InFlight/2, func(s sim.Segment) bool { return s.From == p.peer.side })
		},
		"ACKs held, and released at once": func(p *pair) {
			back := p.Link(p.peer.side)
			unlimited := back.Params()
			unlimited.Rate = 0
			check(back.SetParams(unlimited))
			back.Stall(1500 * ms)
		},
		"late segment": func(p *pair) { p.delayOneSegment(70 * ms) },
	} {
		for _, e := range []evidence{{true, true}, {true, false}, {false, true}} {
			for _, gso := range []bool{false, true} {
				t.Run(fmt.Sprintf("%s/%+v/GSO %t", name, e, gso), func(t *testing.T) {
					p := e.congested(t, setup{cc: map[bool]string{true: "reno"}[gso]}, gso)
					at := p.Now()
					mislead(p)
					p.Run(2500 * ms)
					equal(t, "undos", p.local.Info().Eifel.Undos, 1)
					// Pacing adds a few in that millisecond.
					between(t, "the largest burst", largestBurst(p.sent(at).Data()), 1, initialWindow+3)
					between(t, "goodput", p.peer.Goodput(p.Now()-500*ms, p.Now()), 9, 10)
				})
			}
		}
	}
}
