// Package relay joins TCP connections so that each peer learns what became of
// the other: a half-close stays a half-close, and a failure becomes a reset.
// It also has the loop that accepts them.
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
	// resetPatience is how long a reset waits behind data of which nothing is acknowledged.
	resetPatience = time.Second
)

var errBroken = errors.New("connection was reset or timed out")

// Conn is one side of a relay. After a failure, Read gives the data that had arrived.
// It gives [io.EOF] only if the peer ended its stream.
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
	// Unacknowledged is how much of what was written the peer has yet to acknowledge.
	Unacknowledged() int
}

// idler is a [Conn] that can wait without a buffer, so that an idle relay holds none.
type idler interface {
	// AwaitData returns once a Read would not wait.
	AwaitData()
}

// chunkSizer is a [Conn] whose memory may be scarce.
type chunkSizer interface {
	// ChunkSize is the most that the relay should hold of its data while it copies.
	ChunkSize() int
}

var buffers = sync.Pool{New: func() any { return new([bufferSize]byte) }}

// Join copies between a and b until both streams have ended, and closes both. If either
// fails, the other gets the data that came before and then a reset. If ctx ends, both are
// reset at once. Join then returns why.
func Join(ctx context.Context, a, b Conn) error {
	running, abort := context.WithCancelCause(ctx)
	defer abort(nil)
	aborted := make(chan struct{})
	keep := context.AfterFunc(running, func() { a.Abort(); b.Abort(); close(aborted) })

	ab, ba := &direction{src: a, dst: b}, &direction{src: b, dst: a}
	var failed atomic.Bool
	// fail takes the direction that leads away from the connection that has failed.
	fail := func(d *direction, err error) {
		if !failed.Swap(true) { // the first cause stands
			go func() { d.drain(running); abort(err) }()
		}
	}
	carry := func(d, reverse *direction) {
		defer d.ended.Store(true)
		readErr, writeErr := d.pump(newWatch(running, d.src, func(err error) { fail(d, err) }))
		if readErr != nil {
			fail(d, readErr)
		} else if writeErr != nil {
			fail(reverse, writeErr)
		}
	}
	var other sync.WaitGroup
	other.Go(func() { carry(ab, ba) })
	carry(ba, ab)
	other.Wait()
	if failed.Swap(true) || running.Err() != nil || !keep() {
		<-aborted
		return context.Cause(running)
	}
	abort(nil)
	awaitDelivery(ctx, a, b)
	return errors.Join(a.Close(), b.Close())
}

// direction is one of a relay's two streams.
type direction struct {
	src, dst Conn
	written  atomic.Int64
	ended    atomic.Bool
}

// pump carries the stream, up to and including its clean end.
func (d *direction) pump(w *watch) (readErr, writeErr error) {
	for readErr == nil && writeErr == nil {
		w.pause()
		if idler, ok := d.src.(idler); ok {
			idler.AwaitData()
		}
		buffer := d.takeBuffer()
		var n int
		n, readErr = d.src.Read(buffer)
		w.resume()
		if n > 0 {
			_, writeErr = d.dst.Write(buffer[:n])
			d.written.Add(int64(n))
		}
		if len(buffer) == bufferSize {
			buffers.Put((*[bufferSize]byte)(buffer))
		}
	}
	if writeErr != nil {
		return nil, writeErr
	}
	if errors.Is(readErr, io.EOF) {
		return nil, d.dst.CloseWrite()
	}
	return readErr, nil
}

func (d *direction) takeBuffer() []byte {
	for _, c := range [...]Conn{d.src, d.dst} {
		if r, ok := c.(chunkSizer); ok {
			if size := r.ChunkSize(); size < bufferSize {
				return make([]byte, size)
			}
		}
	}
	return buffers.Get().(*[bufferSize]byte)[:]
}

// drain waits until dst's peer has what src's peer sent before it failed, as it would without a
// relay. A peer that takes no more loses the rest, as it would lose what the sender still held.
func (d *direction) drain(ctx context.Context) {
	var acknowledged int64
	progressAt := time.Now()
	for wait := time.Millisecond; ctx.Err() == nil && !d.dst.Broken(); wait = min(2*wait, checkInterval) {
		ended, rest := d.ended.Load(), d.dst.Unacknowledged()
		if now := d.written.Load() - int64(rest); now != acknowledged {
			acknowledged, progressAt = now, time.Now()
		}
		if ended && rest == 0 || time.Since(progressAt) >= resetPatience {
			return
		}
		time.Sleep(wait)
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
