package tunnel

import (
	"net/netip"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"golang.zx2c4.com/wireguard/device"

	"github.com/uto-stack/uto-stack/internal/checks/must"
	"github.com/uto-stack/uto-stack/internal/tunnel/wgconf"
	"github.com/uto-stack/uto-stack/watch"
)

const (
	gateway4, gateway6 = "192.0.2.1", "2001:db8::1"
	office, train      = "198.51.100.1", "203.0.113.1"
	// slack covers the readings of wireguard-go's status.
	slack = 5 * time.Millisecond
)

// roam runs a test with a laptop that has had a session with its gateway for 2 s.
func roam(t *testing.T, test func(t *testing.T, laptop, gateway *machine)) {
	synctest.Test(t, func(t *testing.T) {
		n := &network{gatewayAddrs: parseAddrs(gateway4, gateway6)}
		gateway, laptop := n.add("10.0.0.1", gateway4, gateway6), n.add("10.0.0.2", office)
		laptop.dial(gateway)
		gateway.start(t)
		laptop.start(t)
		time.Sleep(2 * time.Second)
		expectOpen(t, laptop, gateway)
		laptop.takeChanges()
		gateway.takeChanges()
		test(t, laptop, gateway)
	})
}

// expectOpen checks that one packet passes each way at once, and nothing else does.
func expectOpen(t *testing.T, a, b *machine) {
	t.Helper()
	atA, atB := a.packets(), b.packets()
	a.sendTo(b)
	b.sendTo(a)
	time.Sleep(oneWay + slack)
	if toA, toB := a.packets()-atA, b.packets()-atB; toA != 1 || toB != 1 {
		t.Fatalf("%d and %d packets came through, want 1 each way", toA, toB)
	}
}

// expectChange checks that the machine has told TCP of one change, between two times after start.
func expectChange(t *testing.T, m *machine, moved bool, start time.Time, earliest, latest time.Duration) Change {
	t.Helper()
	changes := m.takeChanges()
	if len(changes) != 1 || changes[0].Moved != moved {
		t.Fatalf("%v reported %+v, want one change with Moved %v", m.inner, changes, moved)
	}
	if after := changes[0].at.Sub(start); after < earliest || after > latest+slack {
		t.Errorf("%v reported after %v, want %v to %v", m.inner, after, earliest, latest)
	}
	return changes[0].Change
}

func expectNoChange(t *testing.T, machines ...*machine) {
	t.Helper()
	for _, m := range machines {
		if changes := m.takeChanges(); changes != nil {
			t.Errorf("%v reported %+v, want nothing", m.inner, changes)
		}
	}
}

// keepSending sends as a TCP with a backed-off timer would.
func keepSending(length time.Duration, a, b *machine) {
	for range 4 {
		a.sendTo(b)
		b.sendTo(a)
		time.Sleep(length / 4)
	}
}

func TestMoveIsReportedOnceTheTunnelCanCarryIt(t *testing.T) {
	for name, c := range map[string]struct {
		gap             time.Duration
		address         string
		laptop, gateway time.Duration
	}{
		"with young keys":      {20 * time.Second, train, 0, oneWay},
		"with expired keys":    {10 * time.Minute, train, 2 * oneWay, oneWay},
		"to the other family":  {20 * time.Second, "2001:db8:1::2", 0, oneWay},
		"to both of the above": {10 * time.Minute, "2001:db8:1::2", 2 * oneWay, oneWay},
	} {
		t.Run(name, func(t *testing.T) {
			roam(t, func(t *testing.T, laptop, gateway *machine) {
				laptop.setAddrs()
				keepSending(c.gap-12*time.Second, laptop, gateway)
				keepSending(12*time.Second, laptop, gateway)
				expectNoChange(t, laptop, gateway)
				binds, delivered := laptop.count(func() int { return laptop.binds }), laptop.packets()+gateway.packets()

				start := time.Now()
				laptop.setAddrs(c.address)
				laptop.events <- watch.Moved
				time.Sleep(4 * oneWay)
				expectChange(t, laptop, true, start, c.laptop, c.laptop)
				expectChange(t, gateway, true, start, c.gateway, c.gateway)
				if stale := laptop.packets() + gateway.packets() - delivered; stale != 0 {
					t.Errorf("%d packets from the outage were delivered after it", stale)
				}
				if laptop.count(func() int { return laptop.binds }) != binds+1 {
					t.Error("the laptop did not rebind once")
				}
				expectOpen(t, laptop, gateway)
				time.Sleep(time.Minute)
				expectNoChange(t, laptop)
			})
		})
	}
}

func TestTwoChangesInQuickSuccessionCostNoRetry(t *testing.T) {
	for apart := time.Millisecond; apart < 3*oneWay; apart += 7 * time.Millisecond {
		roam(t, func(t *testing.T, laptop, gateway *machine) {
			laptop.setAddrs()
			time.Sleep(device.RejectAfterTime)
			laptop.setAddrs(train)
			laptop.events <- watch.LinkUp
			time.Sleep(apart)
			laptop.takeChanges()
			laptop.events <- watch.Moved
			time.Sleep(250 * time.Millisecond)
			if laptop.takeChanges() == nil {
				t.Fatalf("with changes %v apart, TCP has not been told", apart)
			}
			expectOpen(t, laptop, gateway)
		})
	}
}

func TestNewAddressIsOneMoveWhetherOrNotTheWatcherSeesIt(t *testing.T) {
	roam(t, func(t *testing.T, laptop, gateway *machine) {
		start := time.Now()
		laptop.setAddrs(train)
		time.Sleep(routeDelay + 2*oneWay)
		laptop.events <- watch.Moved
		time.Sleep(2 * oneWay)
		expectChange(t, laptop, true, start, 0, routeDelay)
		expectOpen(t, laptop, gateway)
	})
}

func TestSameAddressAfterAGapIsLinkUpAtBothEnds(t *testing.T) {
	roam(t, func(t *testing.T, laptop, gateway *machine) {
		laptop.setAddrs()
		keepSending(20*time.Second, laptop, gateway)
		start := time.Now()
		laptop.setAddrs(office)
		laptop.events <- watch.LinkUp
		time.Sleep(4 * oneWay)
		expectChange(t, laptop, false, start, 0, 0)
		expectChange(t, gateway, false, start, oneWay, oneWay)
	})
}

func TestEndOfAnOutageThatNoLinkShowsIsFoundWithinARekeyTimeout(t *testing.T) {
	for _, length := range []time.Duration{8 * time.Second, 10 * time.Minute} {
		roam(t, func(t *testing.T, laptop, gateway *machine) {
			laptop.with(func() { laptop.cut = true })
			keepSending(length, laptop, gateway)
			start := time.Now()
			laptop.with(func() { laptop.cut = false })
			time.Sleep(2 * device.RekeyTimeout)
			expectChange(t, laptop, false, start, 0, device.RekeyTimeout+2*oneWay)
			// In a long outage, the laptop goes on to other ports.
			expectChange(t, gateway, length > time.Minute, start, 0, device.RekeyTimeout+oneWay)
			expectOpen(t, laptop, gateway)
		})
	}
}

func TestPausesInAConversationAreNoOutage(t *testing.T) {
	roam(t, func(t *testing.T, laptop, gateway *machine) {
		for _, pause := range []time.Duration{time.Second, 2 * time.Second, 7 * time.Second, 12 * time.Second, time.Minute, 5 * time.Minute, time.Second} {
			time.Sleep(pause)
			// A keystroke, its echo, and the echo's ACK. After the longest pause a handshake comes first.
			for _, turn := range [][2]*machine{{laptop, gateway}, {gateway, laptop}, {laptop, gateway}} {
				before := turn[1].packets()
				for turn[0].sendTo(turn[1]); turn[1].packets() == before; {
					time.Sleep(oneWay)
				}
			}
		}
		expectNoChange(t, laptop, gateway)
	})
}

func TestWakeHandshakesThoughTheKeysLookYoung(t *testing.T) {
	roam(t, func(t *testing.T, laptop, gateway *machine) {
		start := time.Now()
		laptop.with(func() { laptop.slept += time.Hour })
		wake(laptop.notices)
		time.Sleep(4 * oneWay)
		expectChange(t, laptop, false, start, 2*oneWay, 2*oneWay)
		expectOpen(t, laptop, gateway)
	})
}

func TestMoveFollowsTheNameToAnotherAddress(t *testing.T) {
	for _, delay := range []time.Duration{lookupPatience / 2, 3 * time.Second} {
		roam(t, func(t *testing.T, laptop, gateway *machine) {
			laptop.with(func() { laptop.gatewayAddrs, laptop.lookupDelay = parseAddrs("192.0.2.9"), delay })
			gateway.setAddrs("192.0.2.9")
			laptop.setAddrs(train)
			laptop.events <- watch.Moved
			time.Sleep(delay + oneWay + slack)
			expectOpen(t, laptop, gateway)
		})
	}
}

func TestSlowLookupDelaysAMoveLittle(t *testing.T) {
	roam(t, func(t *testing.T, laptop, _ *machine) {
		start := time.Now()
		laptop.with(func() { laptop.lookupDelay = time.Minute })
		laptop.setAddrs(train)
		laptop.events <- watch.Moved
		time.Sleep(2 * lookupPatience)
		expectChange(t, laptop, true, start, lookupPatience, lookupPatience)
	})
}

func TestFamilyThatHasARouteButDoesNotWorkIsLeft(t *testing.T) {
	roam(t, func(t *testing.T, laptop, gateway *machine) {
		gateway.setAddrs(gateway6)
		laptop.setAddrs(train, "2001:db8:1::2")
		laptop.events <- watch.Moved
		time.Sleep(2 * time.Second)
		expectOpen(t, laptop, gateway)
	})
}

func TestLaptopThatStartsOfflineWarnsOnceAndConnectsLater(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := &network{gatewayAddrs: parseAddrs(gateway4)}
		gateway, laptop := n.add("10.0.0.1", gateway4), n.add("10.0.0.2")
		laptop.dial(gateway)
		gateway.start(t)
		laptop.start(t)
		time.Sleep(time.Minute)
		n.with(func() {
			if len(laptop.log) != 1 || !strings.Contains(laptop.log[0], "its name has no address") {
				t.Errorf("the log is %q", laptop.log)
			}
		})
		laptop.setAddrs(office)
		laptop.events <- watch.LinkUp
		time.Sleep(4 * oneWay)
		expectOpen(t, laptop, gateway)
	})
}

func TestMoveOfOnePeerConcernsItAloneAndForgedDatagramsNone(t *testing.T) {
	roam(t, func(t *testing.T, laptop, gateway *machine) {
		phone := laptop.add("10.0.0.3", "198.51.100.2")
		phone.dial(gateway)
		if err := gateway.tunnel.SetPeers(gateway.file.Peers); err != nil {
			t.Fatal(err)
		}
		phone.start(t)
		expectOpen(t, laptop, gateway)
		time.Sleep(time.Second)
		gateway.takeChanges()

		forged := make([]byte, 64)
		forged[0] = device.MessageTransportType
		gateway.inbox <- datagram{forged, netip.MustParseAddrPort("203.0.113.66:1"), Path{}}
		time.Sleep(time.Second)
		expectNoChange(t, gateway)

		start := time.Now()
		phone.setAddrs(train)
		phone.events <- watch.Moved
		time.Sleep(2 * oneWay)
		if change := expectChange(t, gateway, true, start, oneWay, oneWay); !change.Concerns(phone.inner) || change.Concerns(laptop.inner) {
			t.Error("the move does not concern the phone alone")
		}

		if err := gateway.tunnel.SetPeers(gateway.file.Peers[:1]); err != nil {
			t.Fatal(err)
		}
		phone.sendTo(gateway)
		expectOpen(t, laptop, gateway)
	})
}

func TestPacketsThatGetNoAnswerMoveNothing(t *testing.T) {
	roam(t, func(t *testing.T, laptop, gateway *machine) {
		laptop.setAddrs(office, "2001:db8:1::2")
		for range 300 {
			laptop.sendTo(gateway)
			time.Sleep(time.Second / 10)
		}
		if slices.ContainsFunc(laptop.takeChanges(), func(c timedChange) bool { return c.Moved }) {
			t.Error("the laptop left an address that works")
		}
		expectNoChange(t, gateway)
	})
}

func TestPeerThatRestartsIsProbedAtOnce(t *testing.T) {
	for _, listenPort := range []uint16{0, 51821} {
		roam(t, func(t *testing.T, laptop, gateway *machine) {
			laptop.file.ListenPort = listenPort
			for range 2 {
				laptop.restart(t)
				time.Sleep(time.Second)
				if probes := gateway.takeProbes(); len(probes) != 1 {
					t.Errorf("with ListenPort %d, the gateway had TCP probe %d times, want once", listenPort, len(probes))
				}
			}
		})
	}
}

func TestHandshakeThatEndsLateIsFollowedByAProbe(t *testing.T) {
	roam(t, func(t *testing.T, laptop, gateway *machine) {
		laptop.restart(t)
		time.Sleep(2*oneWay + slack)
		laptop.with(func() { laptop.cut = true }) // The first message with the new keys is lost.
		time.Sleep(2 * time.Second)
		laptop.with(func() { laptop.cut = false })
		laptop.sendTo(gateway)
		time.Sleep(oneWay + slack)
		if probes := gateway.takeProbes(); len(probes) != 1 {
			t.Errorf("the gateway had TCP probe %d times, want once", len(probes))
		}
	})
}

// keepIdleConnection stands for TCP: each probe is a packet, which a gateway that gets it answers.
func keepIdleConnection(length time.Duration, laptop, gateway *machine) (answered int) {
	for end := time.Now().Add(length); time.Now().Before(end); time.Sleep(oneWay) {
		if laptop.takeProbes() == nil {
			continue
		}
		before := gateway.packets()
		laptop.sendTo(gateway)
		time.Sleep(oneWay + slack)
		if gateway.packets() > before {
			gateway.sendTo(laptop)
			answered++
		}
	}
	return answered
}

func TestIdleLaptopFindsOutThatTheGatewayRestarted(t *testing.T) {
	roam(t, func(t *testing.T, laptop, gateway *machine) {
		if answered := keepIdleConnection(10*time.Minute+time.Second, laptop, gateway); answered < 30 || answered > 36 {
			t.Errorf("%d probes in 10 minutes, want one in %v and one for each handshake", answered, probeInterval)
		}
		expectNoChange(t, laptop, gateway)
		gateway.restart(t)
		if keepIdleConnection(probeInterval+3*time.Second, laptop, gateway) == 0 {
			t.Error("no probe has reached the new gateway")
		}
	})
}

func TestIdleTunnelNeverWakes(t *testing.T) {
	roam(t, func(t *testing.T, laptop, gateway *machine) {
		wakeups := func() int { return laptop.wakeups + gateway.wakeups }
		time.Sleep(refreshPeriod + probeInterval)
		before := laptop.count(wakeups)
		time.Sleep(time.Hour)
		if n := laptop.count(wakeups) - before; n != 0 {
			t.Errorf("the two ends woke %d times", n)
		}

		// Nor does a gateway wake for a peer that has gone.
		laptop.with(func() { laptop.cut = true })
		gateway.sendTo(laptop)
		time.Sleep(5 * time.Minute)
		before = laptop.count(wakeups)
		time.Sleep(time.Hour)
		if n := laptop.count(wakeups) - before; n != 0 {
			t.Errorf("the gateway woke %d times for a silent peer", n)
		}
	})
}

func TestProcessThatIsHeldUpReportsNothing(t *testing.T) {
	roam(t, func(t *testing.T, laptop, gateway *machine) {
		time.Sleep(time.Second)
		laptop.sendTo(gateway)
		time.Sleep(slack)
		laptop.tunnel.call(func() { time.Sleep(3 * time.Second) })
		// The answer is read just after the process goes on.
		time.Sleep(3 * time.Second)
		gateway.sendTo(laptop)
		time.Sleep(oneWay + slack)
		laptop.sendTo(gateway)
		time.Sleep(time.Second / 2)
		expectNoChange(t, laptop)
	})
}

func TestStuckPortIsLeftUnlessTheFileFixesIt(t *testing.T) {
	for _, listenPort := range []uint16{0, 51821} {
		roam(t, func(t *testing.T, laptop, gateway *machine) {
			laptop.file.ListenPort = listenPort
			laptop.restart(t)
			for range 2 {
				time.Sleep(2 * time.Second)
				stuck := netip.AddrPortFrom(netip.MustParseAddr(office), laptop.boundPort())
				laptop.with(func() { laptop.stuck = stuck })
				laptop.sendTo(gateway)
				time.Sleep(15 * time.Second)
				if listenPort == 0 {
					expectOpen(t, laptop, gateway)
				} else if got := laptop.boundPort(); got != listenPort {
					t.Errorf("the port is %d, want the file's", got)
				}
			}
		})
	}
}

func TestDeadPeerSeldomMovesThePortOfOneThatWorks(t *testing.T) {
	roam(t, func(t *testing.T, laptop, gateway *machine) {
		dead := wgconf.Peer{PublicKey: laptop.add("10.0.0.9").public, Endpoint: "192.0.2.99:51820"}
		must.Succeed(t, laptop.tunnel.SetPeers(append(laptop.file.Peers, dead)))
		time.Sleep(100 * time.Second)
		if moves := len(gateway.takeChanges()); moves == 0 || moves > 4 {
			t.Errorf("the gateway saw %d moves, want a few", moves)
		}
		expectOpen(t, laptop, gateway)
	})
}

func TestSilenceAfterTheDateWentBackIsExplained(t *testing.T) {
	roam(t, func(t *testing.T, laptop, _ *machine) {
		laptop.tunnel.call(func() {
			p := (*laptop.tunnel.peers.Load())[0]
			p.silentSince = time.Now().Add(-warnAfter)
			laptop.tunnel.warnOfSilence(p)
			p.handshakeAt = time.Now().Add(time.Hour)
			laptop.tunnel.warnOfSilence(p)
		})
		synctest.Wait()
		if len(laptop.log) != 1 || !strings.Contains(laptop.log[0], "date has gone back") {
			t.Errorf("the log is %q", laptop.log)
		}
	})
}
