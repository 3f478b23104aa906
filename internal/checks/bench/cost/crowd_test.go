package cost

import (
	"flag"
	"fmt"
	"runtime"
	"testing"
	"time"

	"github.com/uto-stack/uto-stack/internal/checks/must"
	"github.com/uto-stack/uto-stack/internal/lab/emulator"
	"github.com/uto-stack/uto-stack/internal/lab/sim"
)

var busyEvery = flag.Int("busy-every", 100, "one in `N` of the crowd has data outstanding all through the outage")

// BenchmarkCrowd takes many connections through a day's outage and a move. Some
// write as the outage begins, and the rest as it ends.
func BenchmarkCrowd(b *testing.B) {
	for _, connections := range []int{10_000, 100_000} {
		b.Run(fmt.Sprint(connections), func(b *testing.B) {
			for b.Loop() {
				moveCrowd(b, connections)
			}
		})
	}
}

func moveCrowd(b *testing.B, connections int) {
	const message = 1000
	net := simulated(emulator.Symmetric(100*emulator.Mbit, 20*time.Millisecond, 100*time.Millisecond), 1)
	defer net.Close()
	senders, listeners := gather(net, connections)

	net.Path.Outage(24 * time.Hour)
	for i := 0; i < connections; i += *busyEvery {
		senders[i].Send(message)
	}
	net.Run(24*time.Hour - time.Millisecond)
	for i, sender := range senders {
		if i%*busyEvery != 0 {
			sender.Send(message)
		}
	}
	net.Run(time.Millisecond)

	start, movedAt, dropped := time.Now(), net.Now(), net.Path.Up.Counters().Dropped
	net.Client.Moved()
	b.ReportMetric(time.Since(start).Seconds(), "move-s")
	net.Run(time.Minute)

	var last time.Duration
	for _, listener := range listeners {
		for _, receiver := range listener.Accepted {
			if receiver.Received() != message || !receiver.Intact() || receiver.Info().LMDR.RemoteMoves != 1 {
				b.Fatalf("a connection did not resume: %+v", receiver.Info())
			}
			last = max(last, receiver.Deliveries()[0].At)
		}
	}
	runtime.GC()
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	b.ReportMetric(float64(stats.HeapAlloc)/float64(2*connections), "B/conn")
	b.ReportMetric((last - movedAt).Seconds(), "resumed-s")
	b.ReportMetric(float64(net.Path.Up.Counters().Dropped-dropped), "dropped")
}

// gather opens the connections in batches, each to a port of its own, so that
// neither a backlog nor the ephemeral ports run out.
func gather(net *sim.Net, connections int) (senders []*sim.Conn, listeners []*sim.Listener) {
	const batch = 1000
	for port := uint16(sim.Port); len(senders) < connections; port++ {
		listener := must.Get(net.Server.Listen(port))
		for range batch {
			senders = append(senders, must.Get(net.Client.Dial(port)))
		}
		if !net.RunUntil(time.Minute, func() bool { return len(listener.Accepted) == batch }) {
			panic("not every connection was accepted")
		}
		listeners = append(listeners, listener)
	}
	net.Run(time.Second)
	return senders, listeners
}
