// Package relay joins TCP connections so that each peer learns what became of
// the other: a half-close stays a half-close, and a failure becomes a reset.
package relay

import (
	"context"
	"errors"
	"io"
	"net"
	"sync"
	"sync/atomic"
	"time"
)

const (
	bufferSize = 64 << 10 // the most that goes to an offloading link at once
	// checkInterval is how often a connection is checked for failure while no
	// Read is waiting on it. An idle relay waits in Read, and costs nothing.
	checkInterval = 200 * time.Millisecond
	// shutdownGrace is how long a shutdown waits for the last bytes of streams
	// that both peers have closed.
	shutdownGrace = 2 * time.Second
)

var errBroken = errors.New("connection was reset or timed out")

// Conn is one side of a relay.
type Conn interface {
	io.ReadWriteCloser
	// LocalAddr is this end's address.
	LocalAddr() net.Addr
	// RemoteAddr is the peer's address.
	RemoteAddr() net.Addr
	// CloseWrite ends the outgoing stream cleanly.
	CloseWrite() error
	// Abort closes the connection with a reset.
	Abort()
	// Broken reports whether the connection has failed, even if a Read or a
	// Write has taken the error already. It does not wait for either.
	Broken() bool
	// Delivered reports, after CloseWrite, whether the peer has acknowledged
	// the whole outgoing stream, or never will.
	Delivered() bool
}

// idler is a [Conn] that can wait without a buffer, so that an idle relay holds none.
type idler interface {
	// AwaitData returns once a Read would not wait.
	AwaitData()
}

var buffers = sync.Pool{New: func() any { return new([bufferSize]byte) }}

// Join copies between a and b until both streams have ended, and closes both.
// If either fails or ctx ends before that, it resets both and returns why.
func Join(ctx context.Context, a, b Conn) error {
	running, fail := context.WithCancelCause(ctx)
	defer fail(nil)

	aborted := make(chan struct{})
	keep := context.AfterFunc(running, func() { a.Abort(); b.Abort(); close(aborted) })
	carry := func(dst, src Conn) {
		if err := pump(dst, src, newWatch(running, src, fail)); err != nil {
			fail(err) // the first cause stands
		}
	}
	var other sync.WaitGroup
	other.Go(func() { carry(b, a) })
	carry(a, b)
	other.Wait()
	if running.Err() != nil || !keep() {
		<-aborted
		return context.Cause(running)
	}
	fail(nil)
	awaitDelivery(ctx, a, b)
	return errors.Join(a.Close(), b.Close())
}

// pump carries one direction, up to and including its clean end.
func pump(dst, src Conn, w *watch) error {
	for {
		w.pause()
		if idler, ok := src.(idler); ok {
			idler.AwaitData()
		}
		buffer := buffers.Get().(*[bufferSize]byte)
		n, err := src.Read(buffer[:])
		w.resume()
		if n > 0 {
			if _, err := dst.Write(buffer[:n]); err != nil {
				return err
			}
		}
		buffers.Put(buffer)
		switch {
		case err == nil:
		case !errors.Is(err, io.EOF):
			return err
		case src.Broken():
			// A socket reports its failure once. If the other direction's
			// Write got that report, this Read sees an ordinary end of file.
			return errBroken
		default:
			return dst.CloseWrite()
		}
	}
}

// awaitDelivery keeps finished connections open while their peers catch up,
// because TCP gives up early on a slow reader once the socket has no owner.
func awaitDelivery(ctx context.Context, a, b Conn) {
	settled := func(c Conn) bool { return c.Delivered() || c.Broken() }
	var sinceShutdown time.Duration
	for wait := time.Millisecond; sinceShutdown < shutdownGrace; wait = min(2*wait, checkInterval) {
		if settled(a) && settled(b) {
			return
		}
		time.Sleep(wait)
		if ctx.Err() != nil {
			sinceShutdown += wait
		}
	}
}

// watch notices the failure of a connection that nobody is reading, because
// its stream has ended or its data has nowhere to go.
type watch struct {
	timer  *time.Timer
	paused atomic.Bool
}

func newWatch(ctx context.Context, c Conn, fail func(error)) *watch {
	w := new(watch)
	w.timer = time.AfterFunc(1<<63-1, func() {
		switch {
		case ctx.Err() != nil || w.paused.Load():
		case c.Broken():
			fail(errBroken)
		default:
			w.timer.Reset(checkInterval)
		}
	})
	return w
}

func (w *watch) pause() {
	w.paused.Store(true)
	w.timer.Stop()
}

func (w *watch) resume() {
	w.paused.Store(false)
	w.timer.Reset(checkInterval)
}
