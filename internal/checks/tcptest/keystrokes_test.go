package tcptest

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/uto-stack/uto-stack/internal/checks/population"
	"github.com/uto-stack/uto-stack/internal/lab/emulator"
	"github.com/uto-stack/uto-stack/internal/lab/sim"
	"github.com/uto-stack/uto-stack/stack"
)

const (
	keystroke   = 40
	typingPause = 50 * ms
	// quicAckDelay is the default of max_ack_delay, which RFC 9002, 6.2.1 adds to the probe timeout.
	quicAckDelay = 25 * ms
)

// typeKeys types bursts of keys, 5 ms apart, which the peer echoes. It returns how long the
// last key of each burst waited for its echo, in ascending order.
func (p *pair) typeKeys(bursts, keys int) (waits []time.Duration) {
	p.t.Helper()
	p.peer.OnReceive = func() { p.After(0, func() { p.peer.Send(p.peer.Received() - p.peer.Sent()) }) }
	for range bursts {
		p.Run(typingPause)
		for range keys {
			p.Run(5 * ms)
			p.local.Send(keystroke)
		}
		typedAt := p.Now()
		if !p.RunUntil(time.Minute, func() bool { return p.local.Received() == p.local.Sent() }) {
			p.t.Fatal("no echo")
		}
		waits = append(waits, p.Now()-typedAt)
	}
	slices.Sort(waits)
	return waits
}

func percentile(sorted []time.Duration, n int) time.Duration { return sorted[len(sorted)*n/100] }

func withLoss(path emulator.Config, loss float64) emulator.Config {
	path.Up.Loss, path.Down.Loss = loss, loss
	return path
}

func expectFewResends(t *testing.T, sent sim.Trace) {
	t.Helper()
	between(t, "packets sent twice", len(sent.Data().Resent()), 0, len(sent.Data())/50)
}

// The bounds are quic-go's times on this path.
func TestLostKeystrokesAreRepairedAsSoonAsByQUIC(t *testing.T) {
	path := withLoss(emulator.Symmetric(10*emulator.Mbit, 60*ms, 100*ms), 0.05)
	waits := setup{}.connect(t, path, stack.TCP{}, stack.TCP{}).typeKeys(1000, 1)
	between(t, "the 95th percentile", percentile(waits, 95), 60*ms, 149*ms)
	between(t, "the 99th percentile", percentile(waits, 99), 60*ms, 218*ms)
}

func TestAnyOfSeveralKeystrokesIsRepairedInAProbeTimeout(t *testing.T) {
	for keys := 2; keys <= 5; keys++ {
		for lost := range keys {
			p := setup{}.connect(t, roomy(10*emulator.Mbit), stack.TCP{}, stack.TCP{})
			p.typeKeys(20, keys)
			seq := uint32(p.local.Sent()) + 1 + uint32(lost*keystroke)
			p.DropNext(1, func(s sim.Segment) bool { return p.isLocalData(s) && s.Seq == seq })
			wait := p.typeKeys(1, keys)[0]
			between(t, fmt.Sprint("the wait after losing key ", lost, " of ", keys), wait, roundTrip+ms, 2*roundTrip+quicAckDelay)
		}
	}
}

func TestKeystrokesOnRandomPaths(t *testing.T) {
	for seed := range uint64(12) {
		path := population.Draw(seed)
		t.Run(path.String(), func(t *testing.T) {
			s := setup{seed: seed}
			p := s.connect(t, withLoss(path.Config, 0), stack.TCP{}, stack.TCP{})
			clean := p.typeKeys(250, 1)
			expectFewResends(t, p.Trace)

			// At this percentile a key or its echo is lost once, which costs a probe timeout.
			rtt, slow := percentile(clean, 50), percentile(clean, 95)
			variation := (percentile(clean, 75) - percentile(clean, 25)) / 2
			waits := s.connect(t, withLoss(path.Config, 0.05), stack.TCP{}, stack.TCP{}).typeKeys(250, 1)
			between(t, "the 95th percentile", percentile(waits, 95), 0, slow+rtt+4*variation+quicAckDelay)
		})
	}
}

// typeToDelayingPeer sends keys to a peer that echoes nothing and holds its ACK for delay(key),
// but answers a duplicate at once, as Linux does. It returns how much later each lost key was resent.
func typeToDelayingPeer(t *testing.T, delay func(key int) time.Duration, isLost func(key int) bool) (s *script, repairs []time.Duration) {
	s = newScript(t, sim.HostConfig{}, sim.Segment{SACKPermitted: true, Timestamps: stamped.Timestamps})
	for key := range 250 {
		s.conn.Send(keystroke)
		arrived, hold := s.Replies(0)[0], delay(key)
		if isLost(key) {
			s.RunUntil(time.Minute, func() bool { return s.Latest.Resent })
			repairs = append(repairs, s.Now()-arrived.At)
			arrived = s.Replies(0)[0]
		}
		// All of the path's delay is on the way back.
		copies := s.Replies(roundTrip)
		if len(copies) == 0 {
			s.RunUntil(hold-roundTrip, func() bool { return s.Latest.At > arrived.At })
			copies = s.Replies(0)
		}
		ackAt := arrived.At + hold + roundTrip
		if len(copies) == 0 || copies[0].At > arrived.At+hold {
			s.RunTo(ackAt)
			s.ack(sim.Segment{Ack: arrived.End()}, arrived)
		}
		for _, c := range append(copies, s.Replies(0)...) {
			s.RunTo(c.At + roundTrip)
			s.ack(sim.Segment{Ack: c.End(), SACK: []sim.Block{{Start: c.Seq, End: c.End()}}}, c)
		}
		s.Replies(typingPause)
	}
	return s, repairs
}

func TestKeystrokesToAPeerThatDelaysItsAcks(t *testing.T) {
	for _, c := range []struct {
		delay time.Duration
		every int
	}{{0, 1}, {40 * ms, 1}, {40 * ms, 3}, {40 * ms, 16}, {200 * ms, 1}, {200 * ms, 5}} {
		delay := func(key int) time.Duration {
			if key%c.every == 0 {
				return c.delay
			}
			return 0
		}
		t.Run(fmt.Sprint(c.delay, " for one in ", c.every), func(t *testing.T) {
			s, _ := typeToDelayingPeer(t, delay, func(int) bool { return false })
			expectFewResends(t, s.Trace)

			// RFC 9002 allows for the longest delay. A TCP peer does not report each delay, so
			// that counts a second time, in the RTT and its variation.
			_, repairs := typeToDelayingPeer(t, delay, func(key int) bool { return key%20 == 19 })
			slices.Sort(repairs)
			between(t, "the median wait for a resend", percentile(repairs, 50), roundTrip, roundTrip+2*c.delay+quicAckDelay)
		})
	}
}

func TestTimeoutsStillDoubleAfterAKeystrokesProbes(t *testing.T) {
	p := setup{}.connect(t, withLoss(roomy(0), 0.05), stack.TCP{}, stack.TCP{})
	p.typeKeys(100, 1)
	p.Run(5 * time.Second)
	p.Drop(p.isLocalData)
	start, before := p.Now(), p.local.Info().Timeouts
	p.local.Send(keystroke)
	p.Run(30 * time.Second)
	resent, timeouts := p.sent(start).Resent(), int(p.local.Info().Timeouts-before)
	between(t, "timeouts", timeouts, 5, 7)
	between(t, "probes", len(resent)-timeouts, 2, 2)
	for i := 3; i < len(resent); i++ {
		between(t, "the growth of the wait", float64(resent[i].At-resent[i-1].At)/float64(resent[i-1].At-resent[i-2].At), 1.99, 2.01)
	}
}

func TestMoveResendsAKeystrokeAtOnce(t *testing.T) {
	everySender(t, func(t *testing.T, s setup) {
		p := s.connect(t, roomy(0), stack.TCP{}, stack.TCP{})
		p.typeKeys(3, 1)
		p.Run(time.Second)
		p.DropNext(1, p.isLocalData)
		p.local.Send(keystroke)
		p.Run(ms)
		movedAt := p.Now()
		p.local.host.Moved()
		p.Run(ms)
		equal(t, "bytes resent", bytesIn(p.sent(movedAt).Resent()), keystroke)
	})
}
