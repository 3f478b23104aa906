//go:build integration

package integration

import (
	"cmp"
	"io"
	"math"
	"net"
	"sync/atomic"
	"testing"
	"time"
)

// A flow sends 400 kB/s, so that data is always pending and costs little.
const (
	flowChunk    = 8 << 10
	flowInterval = 20 * time.Millisecond
)

// flow is the payload, sent steadily until the test finishes it, and checked where it arrives.
type flow struct {
	t              testing.TB
	name           string
	verifier       *verifier
	sent, received atomic.Int64
	finishing      atomic.Bool
	ended          chan error // the receiver's result
}

func newFlow(t testing.TB, name string) *flow {
	return &flow{t: t, name: name, verifier: newVerifier(math.MaxInt64), ended: make(chan error, 1)}
}

// send reports no error, as the receiver shows any.
func (f *flow) send(w io.Writer) {
	for source := payload(math.MaxInt64); !f.finishing.Load(); time.Sleep(flowInterval) {
		f.sent.Add(flowChunk)
		if _, err := io.CopyN(w, source, flowChunk); err != nil {
			return
		}
	}
}

func (f *flow) receive(r io.Reader) {
	_, err := io.Copy(f, r)
	f.ended <- err
}

func (f *flow) Write(data []byte) (int, error) {
	n, err := f.verifier.Write(data)
	f.received.Add(int64(n))
	return n, err
}

// startFlow runs a flow from one end of a connection to the other.
func startFlow(t testing.TB, name string, from, to net.Conn) *flow {
	t.Helper()
	check(t, cmp.Or(from.SetDeadline(time.Time{}), to.SetDeadline(time.Time{})))
	f := newFlow(t, name)
	go func() { f.send(from); _ = from.(*net.TCPConn).CloseWrite() }()
	go f.receive(to)
	return f
}

// wantNewData waits until each flow delivers a byte that was not yet sent at the call.
func wantNewData(when string, flows ...*flow) {
	for _, f := range flows {
		f.t.Helper()
		sent := f.sent.Load()
		eventually(f.t, f.name+" delivers new data "+when, func() bool {
			if len(f.ended) > 0 {
				f.t.Fatalf("%s, %s ended after %d bytes: %v", when, f.name, f.received.Load(), <-f.ended)
			}
			return f.received.Load() > sent
		})
	}
}

// finishFlows stops the senders, and checks that every byte arrives before a clean end.
func finishFlows(flows ...*flow) {
	for _, f := range flows {
		f.finishing.Store(true)
	}
	for _, f := range flows {
		f.t.Helper()
		eventually(f.t, f.name+" ends", func() bool { return len(f.ended) > 0 })
		if err := <-f.ended; err != nil || f.received.Load() != f.sent.Load() {
			f.t.Errorf("%s delivered %d of %d bytes, and ended with %v", f.name, f.received.Load(), f.sent.Load(), err)
		}
	}
}

// download connects to address, which must lead to l, and starts a flow from l's end.
func (h *host) download(address string, l net.Listener) *flow {
	h.t.Helper()
	client, server := h.connect(address, l)
	return startFlow(h.t, "the download from "+address, server, client)
}

// bothWays is download with an upload on the same connection.
func (h *host) bothWays(address string, l net.Listener) []*flow {
	h.t.Helper()
	client, server := h.connect(address, l)
	return []*flow{startFlow(h.t, "the download from "+address, server, client), startFlow(h.t, "the upload to "+address, client, server)}
}
