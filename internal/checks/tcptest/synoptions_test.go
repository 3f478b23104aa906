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

func TestMoveGivesTheSYNsOptionsAsManyTriesAsADial(t *testing.T) {
	p, _ := newListener(t, sim.HostConfig{TCP: everything})
	must(p.Server.Dial(p.Port))
	syns := p.Replies(40 * time.Second)
	between(t, "SYNs with UTO", len(syns.WithUTO()), 2, len(syns)-1)
	p.Server.Moved()
	equal(t, "those after a move", len(p.Replies(40*time.Second).WithUTO()), len(syns.WithUTO()))
}

func TestAnswerToARepeatedSYNDoesNotEndTheFallback(t *testing.T) {
	laterWithUTO := func(repeats bool) int {
		p, _ := newListener(t, sim.HostConfig{TCP: everything})
		p.Send(sim.Segment{Flags: sim.SYN})
		p.Replies(20 * time.Second)
		if repeats {
			p.Send(sim.Segment{Flags: sim.SYN})
			equal(t, "answers with UTO", len(p.Replies(0).WithUTO()), 1)
		}
		return len(p.Replies(40 * time.Second).WithUTO())
	}
	equal(t, "later SYN-ACKs with UTO", laterWithUTO(true), laterWithUTO(false))
}

func TestListenerNeverFallsBack(t *testing.T) {
	p, _ := newListener(t, sim.HostConfig{TCP: everything})
	useCookies(p.Server, true)
	for range 10 {
		p.Send(sim.Segment{Flags: sim.SYN})
	}
	equal(t, "cookies with UTO", len(p.Replies(0).WithUTO()), 10)
}

func TestTimeoutInTheSYNACKWakesAWaiter(t *testing.T) {
	p := setup{}.build(t, setup{}.config(roomy(0), advertising(0), advertising(time.Hour)))
	must(p.Server.Listen(sim.Port))
	changed := must(p.Client.Dial(sim.Port)).Extended().PeerTimeoutChanged()
	p.Run(roundTrip)
	equal(t, "woken", isClosed(changed), true)
}

func TestTimestampOfTheLastAckIsEchoedAndAnEchoOfZeroIsNoSample(t *testing.T) {
	p, l := newListener(t, sim.HostConfig{})
	p.Send(sim.Segment{Flags: sim.SYN, Timestamps: &sim.Timestamps{Value: 100}})
	p.Run(1500 * ms)
	p.Send(sim.Segment{Flags: sim.ACK, Seq: 1, Ack: 1, Window: 1000, Timestamps: &sim.Timestamps{Value: 500}})
	equal(t, "the RTO", l.Accepted[0].Info().RTO, 3*time.Second)
	l.Accepted[0].Send(1)
	equal(t, "the echo", p.Latest.Timestamps.Echo, 500)
}

func TestOnlyCrossedSYNsAreCompletedByASYNACK(t *testing.T) {
	p, l := newListener(t, sim.HostConfig{})
	p.Send(sim.Segment{Flags: sim.SYN})
	p.Send(sim.Segment{Flags: sim.SYN | sim.ACK, Ack: 1})
	equal(t, "connections of a listener", len(l.Accepted), 0)

	for _, c := range []struct {
		last  sim.Segment
		state tcp.EndpointState
	}{
		{sim.Segment{Flags: sim.SYN | sim.ACK, Ack: 1}, tcp.StateEstablished},
		{sim.Segment{Flags: sim.SYN | sim.ACK, Seq: before(5), Ack: 1}, tcp.StateSynRecv},
		{sim.Segment{Flags: sim.ACK, Ack: 1}, tcp.StateSynRecv},
	} {
		p, _ := newListener(t, sim.HostConfig{})
		conn := must(p.Server.Dial(p.Port))
		p.Send(sim.Segment{Flags: sim.SYN})
		p.Send(c.last)
		equal(t, fmt.Sprint("the state after ", c.last), conn.State(), c.state)
	}
}

func TestUserTimeoutOfAnUnusedConnectionCountsFromItsHandshake(t *testing.T) {
	p := setup{}.build(t, setup{}.config(roomy(0), stack.TCP{UserTimeout: time.Minute}, stack.TCP{}))
	p.Run(time.Hour)
	check(p.connect().local.KeepAlive(10*time.Second, time.Second, 2))
	p.Path.Outage(emulator.Forever)
	p.expectTimeout(time.Hour+roundTrip+time.Minute, ms)
}
