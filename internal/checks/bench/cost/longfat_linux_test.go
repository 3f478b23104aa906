package cost

import (
	"context"
	"io"
	"os"
	"sync"
	"testing"
	"time"

	"gvisor.dev/gvisor/pkg/buffer"
	"gvisor.dev/gvisor/pkg/tcpip/header"
	"gvisor.dev/gvisor/pkg/tcpip/link/channel"
	gvisorstack "gvisor.dev/gvisor/pkg/tcpip/stack"

	"github.com/uto-stack/uto-stack/internal/checks/must"
	"github.com/uto-stack/uto-stack/internal/lab/emulator"
	"github.com/uto-stack/uto-stack/internal/lab/realtime"
	"github.com/uto-stack/uto-stack/internal/link"
)

// BenchmarkLongFatPath gives the CPU time of both ends and the emulator. It sums
// several seeds, as the first loss sets the window.
func BenchmarkLongFatPath(b *testing.B) {
	const seeds, each = 3, 4 * time.Second
	path := emulator.Symmetric(emulator.Gbit, 100*time.Millisecond, 100*time.Millisecond)
	path.Up.Loss = 0.0001
	for _, medium := range []struct {
		name string
		lay  func(context.Context, *testing.B, emulator.Config, uint64) (near, far gvisorstack.LinkEndpoint, carry func())
	}{{"memory", layInMemory}, {"sockets", layOverSockets}} {
		b.Run(medium.name, func(b *testing.B) {
			for b.Loop() {
				start, received := cpuTime(), int64(0)
				for seed := range uint64(seeds) {
					ctx, stop := context.WithCancel(b.Context())
					near, far, carry := medium.lay(ctx, b, path, seed)
					var carrier sync.WaitGroup
					carrier.Go(carry)
					received += pourFor(b, near, far, each)
					stop()
					carrier.Wait()
				}
				b.ReportMetric(float64(cpuTime()-start)/float64(received), "cpu-ns/B")
				b.ReportMetric(float64(received)/1e6/(seeds*each).Seconds(), "MB/s")
			}
			b.ReportMetric(0, "ns/op")
		})
	}
}

func pourFor(b *testing.B, near, far gvisorstack.LinkEndpoint, d time.Duration) (received int64) {
	sender, receiver := joined(b, near, far)()
	end := time.Now().Add(d)
	must.Do(sender.SetDeadline(end))
	must.Do(receiver.SetDeadline(end))
	go func() {
		for out, err := make([]byte, writeSize), error(nil); err == nil; {
			_, err = sender.Write(out)
		}
	}()
	received, _ = io.Copy(io.Discard, receiver) // until the deadline
	return received
}

// wallClock schedules an emulator, and its lock keeps the emulator's calls apart.
type wallClock struct {
	sync.Mutex
	start time.Time
}

func (c *wallClock) Now() time.Duration { return time.Since(c.start) }

func (c *wallClock) At(t time.Duration, f func()) {
	time.AfterFunc(t-c.Now(), func() {
		c.Lock()
		defer c.Unlock()
		f()
	})
}

func layInMemory(ctx context.Context, _ *testing.B, config emulator.Config, seed uint64) (_, _ gvisorstack.LinkEndpoint, carry func()) {
	const roomForAWindow = 1 << 15
	clock := &wallClock{start: time.Now()}
	path := must.Get(emulator.New(clock, config, seed))
	near, far := channel.New(roomForAWindow, mtu, ""), channel.New(roomForAWindow, mtu, "")
	forward := func(from *channel.Endpoint, through *emulator.Link, to *channel.Endpoint) {
		through.Deliver = func(packet []byte) {
			pkt := gvisorstack.NewPacketBuffer(gvisorstack.PacketBufferOptions{Payload: buffer.MakeWithData(packet)})
			to.InjectInbound(header.IPv4ProtocolNumber, pkt)
			pkt.DecRef()
		}
		for pkt := from.ReadContext(ctx); pkt != nil; pkt = from.ReadContext(ctx) {
			packet := pkt.ToBuffer()
			clock.Lock()
			through.Send(packet.Flatten())
			clock.Unlock()
			packet.Release()
			pkt.DecRef()
		}
	}
	return near, far, func() {
		go forward(far, path.Down, near)
		forward(near, path.Up, far)
	}
}

// layOverSockets has each packet cross two sockets, as it does in a race.
func layOverSockets(ctx context.Context, b *testing.B, config emulator.Config, seed uint64) (near, far gvisorstack.LinkEndpoint, carry func()) {
	nearPort, near := cable(b)
	farPort, far := cable(b)
	path := must.Get(realtime.New(realtime.Config{
		Path: config, Seed: seed, Clients: []realtime.Port{{File: nearPort}}, Servers: []realtime.Port{{File: farPort}},
	}))
	return near, far, func() { must.Do(path.Run(ctx)) }
}

func cable(b *testing.B) (*os.File, gvisorstack.LinkEndpoint) {
	port, fd, err := realtime.Pipe()
	must.Do(err)
	l := must.Get(link.Open(link.Spec{Kind: link.FD, FD: fd}, link.Options{MTU: mtu}))
	b.Cleanup(func() { must.Do(l.Close()); must.Do(port.Close()) })
	return port, l.Endpoint()
}
