package tcptest

import (
	"fmt"
	"testing"
	"time"

	"github.com/uto-stack/uto-stack/internal/lab/emulator"
	"github.com/uto-stack/uto-stack/internal/lab/sim"
)

func TestCrowdResumesWithoutFloodingTheLink(t *testing.T) {
	const connections, message = 300, 10_000
	for _, senderMoves := range []bool{true, false} {
		t.Run(fmt.Sprint("sender moves ", senderMoves), func(t *testing.T) {
			// The queue holds a sixth of what the connections have to resend.
			p := setup{}.build(t, setup{}.config(emulator.Symmetric(200*emulator.Mbit, roundTrip, 20*ms), withLMDR, withLMDR))
			var senders, receivers []*sim.Conn
			for range connections {
				sender, receiver, err := p.Connect()
				check(err)
				senders, receivers = append(senders, sender), append(receivers, receiver)
			}
			p.Path.Outage(time.Minute)
			for _, sender := range senders {
				sender.Send(message)
			}
			p.Run(time.Minute)

			if senderMoves {
				p.Client.Moved()
			} else {
				p.Server.Moved()
			}
			p.Run(time.Second)
			equal(t, "dropped", p.Path.Up.Counters().Dropped, 0)
			for _, receiver := range receivers {
				equal(t, "bytes received", receiver.Received(), message)
			}
		})
	}
}

func TestBusyConnectionResumesBeforeIdleOnes(t *testing.T) {
	c := sim.Config{Path: roomy(emulator.Gbit)}
	p := setup{}.build(t, c).connect()
	for range 6 {
		for range 500 {
			must(p.Client.Dial(sim.Port))
		}
		p.Run(2 * roundTrip)
	}
	// In the first round the connection was heard first, and so comes last. In the
	// second it is a download, which only its recent traffic sets apart.
	for _, way := range [][2]end{{p.local, p.peer}, {p.peer, p.local}} {
		p.Path.Outage(10 * time.Second)
		way[0].Send(1000)
		p.Run(10 * time.Second)
		p.Client.LinkUp()
		p.expectDelivery(way[0], way[1], roundTrip+5*ms)
		p.Run(time.Second)
	}
}
