package realtime

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/uto-stack/uto-stack/internal/lab/emulator"
	"github.com/uto-stack/uto-stack/internal/lab/toobig"
	"github.com/uto-stack/uto-stack/internal/link/offload"
)

const (
	// wakeInterval is how often a busy link wakes up. Wake-ups are most of its cost,
	// so each serves several packets, which wait at most this long for it.
	wakeInterval = 500 * time.Microsecond
	// batch is the most packets read from a port in one wake-up.
	batch     = 256
	maxPacket = 1<<16 + offload.HeaderSize
)

// Config describes a link.
type Config struct {
	Path emulator.Config
	Seed uint64
	// Clients send into the path's Up direction, and Servers into Down.
	Clients, Servers []Port
}

// Stats show how faithful a run was.
type Stats struct {
	// MaxLate is the longest that a packet or an event was overdue.
	MaxLate time.Duration
	// Refused counts packets that crossed the path, but found the host's
	// descriptor full or its device down.
	Refused int
}

// Link is an emulated path between real descriptors. All its work, callbacks
// included, is done inside [Link.Run]. Use it only from those callbacks, or
// while Run is not running. A callback must not wait.
type Link struct {
	// Path takes taps, filters and a timeline's events. Its Deliver and
	// TooBigMessage functions are the link's.
	Path *emulator.Path

	config           Config
	clock            clock
	clients, servers end
	stats            Stats
	cutter           offload.Cutter
	buffer           [maxPacket]byte
}

// New returns a link whose time stands at zero until it runs.
func New(c Config) (*Link, error) {
	l := &Link{config: c}
	var err error
	l.clients, err = newEnd(c.Clients)
	if err != nil {
		return nil, err
	}
	l.servers, err = newEnd(c.Servers)
	if err != nil {
		return nil, err
	}
	l.Path, err = emulator.New(l, c.Path, c.Seed)
	if err != nil {
		return nil, err
	}
	l.Path.Up.Deliver, l.Path.Down.Deliver = l.deliver(l.clients, l.servers), l.deliver(l.servers, l.clients)
	l.Path.Up.TooBigMessage, l.Path.Down.TooBigMessage = toobig.Message, toobig.Message
	return l, nil
}

// Now returns how long the link has run. With At, it makes an [emulator.Scheduler].
func (l *Link) Now() time.Duration { return l.clock.Now() }

// At has Run call f at the link's time t.
func (l *Link) At(t time.Duration, f func()) { l.clock.At(t, f) }

// Stats returns the figures so far.
func (l *Link) Stats() Stats { return l.stats }

func (l *Link) deliver(from, to end) func([]byte) {
	return func(packet []byte) {
		if !to.write(packet, from) {
			l.stats.Refused++
		}
	}
}

// Run carries packets until the context ends, which is no error, or a port dies.
func (l *Link) Run(ctx context.Context) error {
	ended, notify, err := os.Pipe()
	if err != nil {
		return err
	}
	defer func() { _, _ = ended.Close(), notify.Close() }()
	defer context.AfterFunc(ctx, func() { _ = notify.Close() })()

	ports := slices.Concat(l.clients, l.servers)
	var polled []unix.PollFd
	order := make([]int, len(ports))
	for i, p := range ports {
		order[i] = i
		polled = append(polled, unix.PollFd{Fd: int32(p.fd), Events: unix.POLLIN})
	}
	polled = append(polled, unix.PollFd{Fd: int32(ended.Fd()), Events: unix.POLLIN})

	start := time.Now().Add(-l.Now())
	for ctx.Err() == nil {
		if err := l.sleep(polled, time.Since(start)); err != nil {
			return err
		}
		l.stats.MaxLate = max(l.stats.MaxLate, l.clock.advance(time.Since(start)))
		// In a fixed order, the last port would find a shared queue full most often.
		rand.Shuffle(len(order), func(i, j int) { order[i], order[j] = order[j], order[i] })
		for _, i := range order {
			direction, far := l.Path.Up, l.servers
			if i >= len(l.clients) {
				direction, far = l.Path.Down, l.clients
			}
			if err := l.drain(ports[i], polled[i].Revents, direction, far); err != nil {
				return err
			}
		}
	}
	return nil
}

// sleep waits for the next timer or, unless that is close, for a packet.
// It uses ppoll(2), as Go's timers are only good to a millisecond.
func (l *Link) sleep(polled []unix.PollFd, wall time.Duration) error {
	var timeout *unix.Timespec
	if due, ok := l.clock.next(); ok {
		if due-wall < wakeInterval {
			polled = nil
		}
		timeout = new(unix.NsecToTimespec(int64(max(due-wall, wakeInterval))))
	}
	if _, err := unix.Ppoll(polled, timeout, nil); !errors.Is(err, unix.EINTR) {
		return os.NewSyscallError("ppoll", err)
	}
	return nil
}

// drain sends on what a port has. The events are the last that poll found for it.
func (l *Link) drain(p port, events int16, into *emulator.Link, far end) error {
	for range batch {
		switch n, err := unix.Read(p.fd, l.buffer[:]); {
		case n > 0 && p.Virtio:
			for l.cutter.LoadMessage(l.buffer[:n]); !l.cutter.IsDone(); {
				into.Send(bytes.Clone(l.buffer[:l.cutter.Next(l.buffer[:])]))
			}
		case n > 0 && p.MAC == nil && p.Headers == nil:
			into.Send(bytes.Clone(l.buffer[:n]))
		case n > 0:
			packet, crosses := deframe(l.buffer[:n])
			if !crosses {
				far[p.pair].write(l.buffer[:n]) // If this fails, a host asks again for its neighbour.
				continue
			}
			if p.Headers != nil {
				p.Headers.learn(p.pair, l.buffer[:n])
			}
			into.Send(bytes.Clone(packet))
		case errors.Is(err, unix.EAGAIN) || errors.Is(err, unix.EINTR):
			return nil
		case err != nil:
			return fmt.Errorf("the link's port %s is gone: %w", p.File.Name(), err)
		case events&unix.POLLHUP != 0:
			return fmt.Errorf("the link's port %s is gone: its host closed it", p.File.Name())
		}
	}
	return nil
}
