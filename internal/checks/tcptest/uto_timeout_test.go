package tcptest

import (
	"testing"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip"

	"github.com/uto-stack/uto-stack/internal/lab/emulator"
	"github.com/uto-stack/uto-stack/internal/lab/sim"
	"github.com/uto-stack/uto-stack/stack"
)

// cutAndSend cuts an idle connection for good, writes to it, and returns the time.
func (p *pair) cutAndSend() time.Duration {
	p.Run(time.Second)
	p.Path.Outage(emulator.Forever)
	p.local.Send(100)
	return p.Now()
}

// RFC 5482, 3.1: USER_TIMEOUT = min(U_LIMIT, max(ADV_UTO, REMOTE_UTO, L_LIMIT)).
func TestTimeoutFollowsTheFormulaAndFiresOnTime(t *testing.T) {
	const h, s = time.Hour, time.Second
	for name, c := range map[string]struct {
		local            stack.UTO
		explicit, remote time.Duration
		want             time.Duration
	}{
		"defaults":            {remote: 60 * s, want: 15 * time.Minute},
		"ours is longer":      {local: stack.UTO{Advertise: 2 * h}, remote: h, want: 2 * h},
		"theirs is longer":    {local: stack.UTO{Advertise: h}, remote: 3 * h, want: 3 * h},
		"default lower limit": {local: stack.UTO{Advertise: 5 * s}, remote: 9 * s, want: 100 * s},
		"lower limit":         {local: stack.UTO{Advertise: 5 * s, Min: 20 * s}, remote: 9 * s, want: 20 * s},
		"default upper limit": {remote: 100 * h, want: 24 * h},
		"upper limit":         {local: stack.UTO{Max: 2 * h}, remote: 3 * h, want: 2 * h},
		"not changeable":      {local: stack.UTO{Advertise: h, Fixed: true}, remote: 3 * h, want: h},
		"explicit and short":  {explicit: 15 * s, remote: 3 * h, want: 15 * s},
		"explicit and long":   {explicit: 30 * h, remote: h, want: 30 * h},
	} {
		t.Run(name, func(t *testing.T) {
			c.local.Enabled = true
			everyEnd(t, func(t *testing.T, s setup) {
				p := s.connect(t, roomy(0), stack.TCP{UTO: c.local, UserTimeout: c.explicit}, advertising(c.remote))
				info := p.local.Info().UTO
				equal(t, "the peer's value", info.Remote, c.remote)
				equal(t, "the timeout", info.Effective, c.want)
				equal(t, "changeable", info.Changeable, !c.local.Fixed && c.explicit == 0)
				p.expectTimeout(p.cutAndSend()+c.want, ms)
			})
		})
	}
}

func TestSocketsUserTimeoutClearsChangeable(t *testing.T) {
	p := setup{}.connect(t, roomy(0), advertising(0), advertising(time.Hour))
	if err := p.local.Endpoint.SetSockOpt(new(tcpip.TCPUserTimeoutOption(30 * time.Second))); err != nil {
		t.Fatal(err)
	}
	equal(t, "changeable", p.local.Info().UTO.Changeable, false)
	p.expectTimeout(p.cutAndSend()+30*time.Second, ms)
}

func TestWithoutATimeoutTheRetryCountRules(t *testing.T) {
	p := setup{}.connect(t, roomy(0), stack.TCP{}, advertising(3*time.Hour))
	cut := p.cutAndSend()
	p.Run(3 * time.Hour)
	equal(t, "timed out", p.local.TimedOut(), true)
	between(t, "the wait", p.local.EndedAt()-cut, 10*time.Minute, 20*time.Minute)
	between(t, "resends", len(p.sent(cut).Resent()), 15, 16) // a tail probe may come first
}

func TestTransferOutlivesAnOutageBecauseThePeerAskedForIt(t *testing.T) {
	everyEnd(t, func(t *testing.T, s setup) {
		p := s.connect(t, roomy(2*emulator.Mbit), advertising(0), advertising(3*time.Hour))
		p.local.Send(sim.Endless)
		p.Run(time.Second)
		p.Path.Outage(2 * time.Hour)
		p.Run(2 * time.Hour)
		between(t, "timeouts", int(p.local.Info().Timeouts), 16, 200)
		p.expectDelivery(p.local, p.peer, 3*time.Minute)
		between(t, "the round trip afterwards", p.local.Info().RTT, roundTrip, 2*time.Second)
	})
}

func TestTimeoutCountsFromTheLastProgress(t *testing.T) {
	everyEnd(t, func(t *testing.T, s setup) {
		const timeout = 20 * time.Second
		p := s.connect(t, roomy(emulator.Mbit/2), stack.TCP{UserTimeout: timeout}, stack.TCP{})
		p.local.Send(sim.Endless)
		// The window never drains, and the outages add up to more than the timeout.
		for range 4 {
			p.Run(10 * time.Second)
			p.Path.Outage(timeout / 3)
			p.Run(timeout / 3)
		}
		p.Run(15 * time.Second)
		p.Path.Outage(emulator.Forever)
		p.expectTimeout(p.Now()+timeout, 500*ms)
	})
}

func TestTimeoutChangedDuringAnOutageApplies(t *testing.T) {
	for _, to := range []time.Duration{30 * time.Minute, 2 * time.Hour} {
		p := setup{}.connect(t, roomy(0), advertising(time.Hour), advertising(0))
		cut := p.cutAndSend()
		p.Run(10 * time.Minute)
		check(p.local.Configure(advertise(to)))
		p.expectTimeout(cut+to, ms)
	}
}

func TestTimeoutAlwaysExceedsTheRTO(t *testing.T) {
	tiny := stack.TCP{UTO: stack.UTO{Enabled: true, Advertise: time.Second, Min: time.Second, Max: time.Second}}
	p := setup{}.connect(t, emulator.Symmetric(0, 900*ms, 0), tiny, tiny)
	if info := p.local.Info(); info.UTO.Effective <= info.RTO || info.RTO < time.Second {
		t.Errorf("the timeout is %v, and the RTO %v", info.UTO.Effective, info.RTO)
	}
	p.DropNext(1, p.isLocalData)
	p.local.Send(100)
	p.expectDelivery(p.local, p.peer, time.Minute)
}

func TestIdleConnectionNeverTimesOut(t *testing.T) {
	p := setup{}.connect(t, roomy(0), advertising(0), advertising(0))
	p.Path.Outage(72 * time.Hour)
	p.Run(72 * time.Hour)
	p.local.Send(100)
	p.expectDelivery(p.local, p.peer, time.Second)
}

func TestPeerThatAnswersWindowProbesIsAlive(t *testing.T) {
	everyEnd(t, func(t *testing.T, s setup) {
		p := s.connect(t, roomy(0), advertising(0), advertising(0))
		p.peer.Endpoint.SocketOptions().SetReceiveBufferSize(64<<10, true)
		p.peer.PauseReading()
		p.local.Send(sim.Endless)
		p.Run(2 * time.Hour)
		answers := p.answers(time.Hour)
		if len(answers) == 0 || answers[0].Window != 0 || p.local.Ended() {
			t.Fatalf("%d answers in the second hour, error %v", len(answers), p.local.Err())
		}
		p.peer.ResumeReading()
		p.expectDelivery(p.local, p.peer, 5*time.Second)
	})
}

func TestKeepAliveProbesOnScheduleAndAbortsAtTheTimeout(t *testing.T) {
	p := setup{}.connect(t, roomy(0), advertising(0), advertising(time.Hour))
	check(p.local.KeepAlive(30*time.Second, 10*time.Second, 3))
	p.Path.Outage(emulator.Forever)
	p.Run(55 * time.Second)
	equal(t, "probes", len(p.sent(time.Second)), 3)
	p.expectTimeout(time.Hour, time.Second)
}
