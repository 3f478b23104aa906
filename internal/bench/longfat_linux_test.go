package bench

import (
	"context"
	"io"
	"os"
	"testing"
	"time"

	gvisorstack "gvisor.dev/gvisor/pkg/tcpip/stack"

	"github.com/uto-stack/uto-stack/internal/emulator"
	"github.com/uto-stack/uto-stack/internal/link"
	"github.com/uto-stack/uto-stack/internal/realtime"
	"github.com/uto-stack/uto-stack/internal/sim"
)

// The long fat path's benchmarks give the CPU time of both ends and the emulator.
const longFatRun = 5 * time.Second

func longFatPath() emulator.Config {
	path := emulator.Symmetric(emulator.Gbit, 100*time.Millisecond, 100*time.Millisecond)
	path.Up.Loss = 0.0001
	return path
}

func reportCost(b *testing.B, cpu time.Duration, bytes int64) {
	b.ReportMetric(float64(cpu)/float64(bytes), "cpu-ns/B")
	b.ReportMetric(0, "ns/op")
}

// BenchmarkVirtualLongFatPath sums several seeds, as the first loss sets the window.
func BenchmarkVirtualLongFatPath(b *testing.B) {
	for b.Loop() {
		start, received := cpuTime(), int64(0)
		for seed := range uint64(4) {
			net := simulated(longFatPath(), seed)
			sender, receiver, err := net.Connect()
			check(err)
			sender.Send(sim.Endless)
			net.Run(longFatRun)
			received += receiver.Received()
			net.Close()
		}
		reportCost(b, cpuTime()-start, received)
	}
}

// BenchmarkRealLongFatPath has each packet cross two sockets, as it does in a race.
func BenchmarkRealLongFatPath(b *testing.B) {
	for b.Loop() {
		nearPort, near := cable(b)
		farPort, far := cable(b)
		path := must(realtime.New(realtime.Config{
			Path: longFatPath(), Seed: 1, Clients: []realtime.Port{{File: nearPort}}, Servers: []realtime.Port{{File: farPort}},
		}))
		ctx, stop := context.WithCancel(b.Context())
		stopped := make(chan error)
		go func() { stopped <- path.Run(ctx) }()

		sender, receiver := joined(b, near, far)()
		start, end := cpuTime(), time.Now().Add(longFatRun)
		check(sender.SetDeadline(end))
		check(receiver.SetDeadline(end))
		go func() {
			for out, err := make([]byte, writeSize), error(nil); err == nil; {
				_, err = sender.Write(out)
			}
		}()
		received, _ := io.Copy(io.Discard, receiver) // until the deadline
		reportCost(b, cpuTime()-start, received)
		stop()
		check(<-stopped)
	}
}

func cable(b *testing.B) (*os.File, gvisorstack.LinkEndpoint) {
	port, fd, err := realtime.Pipe()
	check(err)
	l := must(link.Open(link.Spec{Kind: link.FD, FD: fd}, link.Options{MTU: mtu}))
	b.Cleanup(func() { check(l.Close()); check(port.Close()) })
	return port, l.Endpoint()
}
