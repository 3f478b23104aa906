package tunnel

import (
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"

	"golang.zx2c4.com/wireguard/device"
	"gvisor.dev/gvisor/pkg/tcpip/header"

	"github.com/uto-stack/uto-stack/watch"
)

const roundTrip = 2 * oneWay

// roamOnAllPaths gives the laptop a second link, and the gateway a TCP port.
func roamOnAllPaths(t *testing.T, test func(t *testing.T, laptop, gateway *machine)) {
	roam(t, func(t *testing.T, laptop, gateway *machine) {
		laptop.otherLinks, laptop.file.Peers[0].TCPPort = []string{"lte"}, 443
		laptop.restart(t)
		time.Sleep(2 * time.Second)
		laptop.takeChanges()
		gateway.takeChanges()
		test(t, laptop, gateway)
	})
}

func (n *network) lose(which func(path Path, toGateway bool) bool) {
	n.with(func() { n.loses = which })
}

func (m *machine) path() Path { return *(*m.tunnel.peers.Load())[0].traffic.path.Load() }

func (m *machine) initiations() int {
	return m.count(func() int { return m.sent[device.MessageInitiationType] })
}

func (m *machine) takeMoves() int {
	return len(slices.DeleteFunc(m.takeChanges(), func(c timedChange) bool { return !c.Moved }))
}

// echo stands for TCP, which sends a keystroke again after each timeout and report. It returns the wait for the echo.
func echo(t *testing.T, laptop, gateway *machine) time.Duration {
	t.Helper()
	start, echoes, keys := time.Now(), laptop.packets(), gateway.packets()
	reports, resendAt := -1, start
	for timeout := 2 * roundTrip; laptop.packets() == echoes; time.Sleep(slack) {
		if n := laptop.count(func() int { return len(laptop.changes) }); n != reports || time.Now().After(resendAt) {
			reports, resendAt, timeout = n, time.Now().Add(timeout), 2*timeout
			laptop.typeTo(gateway)
		}
		if n := gateway.packets(); n != keys {
			keys = n
			gateway.typeTo(laptop)
		}
		if time.Since(start) > time.Hour {
			t.Fatal("no echo came")
		}
	}
	return time.Since(start)
}

func TestEndOfAnOutageShowsSoonerTheShorterItWas(t *testing.T) {
	for length, c := range map[time.Duration]struct {
		late   time.Duration
		probes int
	}{20 * time.Second: {250 * time.Millisecond, 90}, 2 * time.Minute: {1500 * time.Millisecond, 260}, 20 * time.Minute: {5 * time.Second, 750}} {
		roam(t, func(t *testing.T, laptop, gateway *machine) {
			laptop.lose(func(Path, bool) bool { return true })
			before, wasWaiting := laptop.initiations(), false
			time.AfterFunc(length, func() { laptop.with(func() { laptop.loses, wasWaiting = nil, laptop.waiting }) })
			if late := echo(t, laptop, gateway) - length; late > c.late+2*roundTrip+4*slack {
				t.Errorf("after %v, the echo is %v late", length, late)
			}
			if probes := laptop.initiations() - before; probes > c.probes {
				t.Errorf("%d probes in %v", probes, length)
			}
			laptop.with(func() {
				if !wasWaiting || laptop.waiting {
					t.Errorf("waiting was %t in the outage, and is %t after it", wasWaiting, laptop.waiting)
				}
			})
		})
	}
}

func TestSilentPathIsLeftForTheBestThatWorksAndTakenUpAgain(t *testing.T) {
	for name, c := range map[string]struct {
		loses  func(Path, bool) bool
		want   Path
		within time.Duration
	}{
		"a dead link":          {func(p Path, _ bool) bool { return p.Link == "" }, Path{Link: "lte"}, time.Second},
		"a link that is deaf":  {func(p Path, up bool) bool { return p.Link == "" && !up }, Path{Link: "lte"}, 2 * time.Second},
		"no UDP":               {func(p Path, _ bool) bool { return p.TCPPort == 0 }, Path{TCPPort: 443}, 2 * time.Second},
		"no UDP on the first":  {func(p Path, _ bool) bool { return p == Path{} }, Path{TCPPort: 443}, time.Second},
		"only TCP on the next": {func(p Path, _ bool) bool { return p != Path{"lte", 443} }, Path{"lte", 443}, 2 * time.Second},
	} {
		t.Run(name, func(t *testing.T) {
			roamOnAllPaths(t, func(t *testing.T, laptop, gateway *machine) {
				laptop.lose(c.loses)
				if wait := echo(t, laptop, gateway); wait > c.within+6*roundTrip {
					t.Errorf("the echo took %v", wait)
				}
				time.Sleep(20 * time.Second)
				if status := laptop.tunnel.Status(); laptop.path() != c.want || !status.Connected || laptop.takeMoves() == 0 {
					t.Errorf("the path is %+v, and the status %+v", laptop.path(), status)
				}
				laptop.lose(nil)
				time.Sleep(10 * time.Second)
				if moves := laptop.takeMoves(); laptop.path() != (Path{}) || moves == 0 || moves > 2 {
					t.Errorf("after %d moves the path is %+v, want the first", moves, laptop.path())
				}
				expectOpen(t, laptop, gateway)
			})
		})
	}
}

func TestLossyLinkIsKeptOrSeldomTriedAgain(t *testing.T) {
	for loss, mostMoves := range map[float64]int{0.1: 0, 0.25: 6, 0.6: 12} {
		roamOnAllPaths(t, func(t *testing.T, laptop, gateway *machine) {
			random := rand.New(rand.NewPCG(1, 2))
			laptop.lose(func(p Path, _ bool) bool { return p.Link == "" && random.Float64() < loss })
			for end := time.Now().Add(5 * time.Minute); time.Now().Before(end); time.Sleep(time.Second) {
				echo(t, laptop, gateway)
			}
			if moves := laptop.takeMoves(); moves > mostMoves {
				t.Errorf("at a loss of %v, the tunnel moved %d times", loss, moves)
			}
		})
	}
}

func TestDownloadThatStopsInMidStreamFindsTheOtherLink(t *testing.T) {
	roamOnAllPaths(t, func(t *testing.T, laptop, gateway *machine) {
		gateway.sendPacket(laptop, header.TCPProtocolNumber, 1280)
		time.Sleep(oneWay + slack)
		laptop.lose(func(p Path, _ bool) bool { return p.Link == "" })
		laptop.sendPacket(gateway, header.TCPProtocolNumber, 40)
		time.Sleep(time.Second + 5*roundTrip)
		expectOpen(t, laptop, gateway)
	})
}

func TestMoveToAMuchLongerPathCompletesAHandshake(t *testing.T) {
	roam(t, func(t *testing.T, laptop, gateway *machine) {
		laptop.setAddrs()
		time.Sleep(device.RejectAfterTime)
		laptop.with(func() { laptop.extraDelay = time.Second })
		laptop.setAddrs(train)
		laptop.events <- watch.Moved
		if wait := echo(t, laptop, gateway); wait > 7*time.Second {
			t.Errorf("the echo took %v, which is over three round trips", wait)
		}
	})
}

func TestSlowServerCostsFewHandshakes(t *testing.T) {
	roam(t, func(t *testing.T, laptop, gateway *machine) {
		before := laptop.initiations()
		for range 50 {
			laptop.typeTo(gateway)
			time.Sleep(700 * time.Millisecond)
			gateway.typeTo(laptop)
			time.Sleep(time.Second)
		}
		if n := laptop.initiations() - before; n > 2 {
			t.Errorf("%d handshakes", n)
		}
		expectNoChange(t, laptop)
	})
}

func TestPeerHearsFromTheLaptopOftenForTenMinutesAfterData(t *testing.T) {
	roam(t, func(t *testing.T, laptop, _ *machine) {
		sent := func() int { return laptop.count(func() int { return laptop.sent[device.MessageTransportType] }) }
		for end := time.Now().Add(10 * time.Minute); time.Now().Before(end); {
			before := sent()
			time.Sleep(4500 * time.Millisecond)
			if sent() == before {
				t.Fatalf("nothing was sent with %v to go", time.Until(end))
			}
		}
	})
}

func TestStatusAsksAQuietPeer(t *testing.T) {
	roam(t, func(t *testing.T, laptop, _ *machine) {
		time.Sleep(time.Hour)
		if status := laptop.tunnel.Status(); !status.Connected || time.Since(status.HeardAt) > time.Second {
			t.Errorf("with the gateway up, the status is %+v", status)
		}
		laptop.with(func() { laptop.cut = true })
		time.Sleep(time.Minute)
		if status := laptop.tunnel.Status(); status.Connected || time.Since(status.HeardAt) < time.Minute {
			t.Errorf("with the gateway down, the status is %+v", status)
		}
	})
}

func TestHostBehindASharedNameIsKept(t *testing.T) {
	roam(t, func(t *testing.T, laptop, gateway *machine) {
		laptop.file.Peers[0].KnownAddrs = []netip.AddrPort{}
		laptop.restart(t)
		time.Sleep(time.Second)
		laptop.with(func() { laptop.gatewayAddrs = parseAddrs("192.0.2.9") })
		laptop.setAddrs(train)
		laptop.events <- watch.Moved
		time.Sleep(roundTrip)
		expectOpen(t, laptop, gateway)
	})
}

func TestOneSlowHandshakeDoesNotDelayTheNextSearch(t *testing.T) {
	roamOnAllPaths(t, func(t *testing.T, laptop, gateway *machine) {
		laptop.with(func() { laptop.extraDelay = time.Second })
		laptop.tunnel.call(func() {
			laptop.tunnel.initiate((*laptop.tunnel.peers.Load())[0], nil, endpoint{remote: netip.MustParseAddrPort(gateway4 + ":51820")})
		})
		time.Sleep(3 * time.Second)
		laptop.with(func() { laptop.extraDelay = 0 })
		time.Sleep(5 * time.Second)
		laptop.lose(func(p Path, _ bool) bool { return p.Link == "" })
		if wait := echo(t, laptop, gateway); wait > time.Second+6*roundTrip {
			t.Errorf("the echo took %v", wait)
		}
	})
}
