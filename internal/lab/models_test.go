package lab

import (
	"slices"
	"testing"
	"time"

	"github.com/uto-stack/uto-stack/internal/lab/emulator"
	"github.com/uto-stack/uto-stack/internal/lab/sim"
)

// upload starts an endless transfer from the client.
func upload(t *testing.T, c sim.Config) (*sim.Net, *sim.Conn) {
	t.Helper()
	n, err := sim.New(c)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(n.Close)
	client, _, err := n.Connect()
	if err != nil {
		t.Fatal(err)
	}
	client.Send(sim.Endless)
	return n, client
}

// Reno's window grows by a packet in each round trip. CoDel drops one an interval
// after the wait has passed the target, and the wait peaks a round trip later.
func TestCoDelHoldsRenosWaitNearItsTarget(t *testing.T) {
	const roundTrip, interval, packetTime = 40 * ms, 100 * ms, 1200 * time.Microsecond
	for _, target := range []time.Duration{5 * ms, 30 * ms} {
		path := emulator.Symmetric(10*emulator.Mbit, roundTrip, 2*sec)
		path.Up.CoDel = emulator.CoDel{Enabled: true, Target: target, Interval: interval}
		n, _ := upload(t, sim.Config{Seed: 1, Path: path, Client: sim.HostConfig{CC: "reno"}})
		n.Run(10 * sec)
		var waits []time.Duration
		n.Path.Up.Queued = func(_ []byte, wait time.Duration) { waits = append(waits, wait) }
		n.Run(10 * sec)
		slices.Sort(waits)
		median, longest := waits[len(waits)/2], waits[len(waits)-1]
		t.Logf("target %v: %d packets, median wait %v, longest %v", target, len(waits), median, longest)
		atMost(t, "the median wait", median, target)
		atLeast(t, "the longest wait", longest, target)
		// Two packets more allow for those that one ACK releases together.
		rounds := float64(interval)/float64(roundTrip+target) + 1
		atMost(t, "the longest wait", longest, target+time.Duration((rounds+2)*float64(packetTime)))
		atLeast(t, "share of the rate", float64(len(waits))*packetTime.Seconds()/10, 0.75)
	}
}

func TestICMPShrinksPacketsToTheMTUWithNoTimeout(t *testing.T) {
	const mtu = 1300
	path := emulator.Symmetric(2*emulator.Mbit, 40*ms, sec)
	path.Up.MTU, path.Up.ICMP = mtu, true
	for name, c := range map[string]sim.Config{
		"IPv4": {}, "IPv6": {IPv6: true}, "IPv4 in Ethernet": {Ethernet: true}, "IPv6 in Ethernet": {IPv6: true, Ethernet: true},
	} {
		t.Run(name, func(t *testing.T) {
			c.Path = path
			n, client := upload(t, c)
			largest := 0
			n.Path.Up.Queued = func(packet []byte, _ time.Duration) { largest = max(largest, len(packet)-n.Path.Up.Framing) }
			n.Run(150 * ms)
			atLeast(t, "packets too big", n.Path.Up.Counters().TooBig, 1)
			atLeast(t, "the largest packet", largest, mtu)
			atMost(t, "the largest packet", largest, mtu)
			atMost(t, "timeouts", client.Info().Timeouts, 0)
		})
	}
}

func TestChangeIsNotReportedAsAnInterruption(t *testing.T) {
	if got := newCase(named(t, "silent-up")).Interruptions; len(got) != 0 {
		t.Errorf("the interruptions are %v", got)
	}
}
