//go:build integration

package integration

import (
	"bytes"
	"crypto/sha256"
	"hash"
	"io"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip/header"

	"github.com/uto-stack/uto-stack/internal/checks/rig"
	"github.com/uto-stack/uto-stack/internal/lab/emulator"
	"github.com/uto-stack/uto-stack/internal/lab/realtime"
)

// direction is one half of a two-way transfer. Its writer goes on until it is
// told to finish, so that no size of buffer can end the transfer early.
type direction struct {
	name       string
	sent, read hash.Hash
	// written and received count the bytes that those checksums cover.
	written, received atomic.Int64
	// reading is held while the reader is to stand still.
	reading sync.Mutex
	stalled bool
	finish  atomic.Bool
	// done takes the result of the writer, and that of the reader.
	done chan error

	// shut is set while the receiver advertises a window of zero.
	shut atomic.Bool
	// tooBig counts the sender's packets that the path dropped for their size.
	tooBig atomic.Int64
}

func newDirection(name string) *direction {
	return &direction{name: name, sent: sha256.New(), read: sha256.New(), done: make(chan error, 2)}
}

// watchDirections follows a link, which carries the data of one direction and
// the ACKs of the other.
func watchDirections(link *emulator.Link, data, acks *direction) {
	link.Tap = func(e emulator.Event, packet []byte) {
		switch ip := header.IPv4(packet); {
		case !ip.IsValid(len(packet)) || ip.TransportProtocol() != header.TCPProtocolNumber:
		case e == emulator.TooBig:
			data.tooBig.Add(1)
		case e == emulator.Delivered:
			acks.shut.Store(header.TCP(ip.Payload()).WindowSize() == 0)
		}
	}
}

func (d *direction) start(from, to net.Conn) {
	go func() { d.done <- d.send(from.(*net.TCPConn)) }()
	go func() { _, err := io.Copy(d, to); d.done <- err }()
}

func (d *direction) send(conn *net.TCPConn) error {
	source := rand.NewChaCha8(sha256.Sum256([]byte(d.name)))
	for !d.finish.Load() {
		n, err := io.CopyN(io.MultiWriter(conn, d.sent), source, 32<<10)
		if err != nil {
			return err
		}
		d.written.Add(n)
	}
	return conn.CloseWrite()
}

func (d *direction) stall() {
	if !d.stalled {
		d.stalled = true
		d.reading.Lock()
	}
}

func (d *direction) resume() {
	if d.stalled {
		d.stalled = false
		d.reading.Unlock()
	}
}

// Write takes what the reader has read.
func (d *direction) Write(p []byte) (int, error) {
	d.reading.Lock()
	defer d.reading.Unlock()
	d.received.Add(int64(len(p)))
	return d.read.Write(p)
}

// linuxPath joins a new TUN device of the kernel to a descriptor for serve.
func (h *host) linuxPath(path emulator.Config) (link *realtime.Link, cable *os.File) {
	t := h.t
	t.Helper()
	tun := h.TUN("linux0", netip.MustParsePrefix(serverIP+"/24"))
	port, fd, err := realtime.Pipe()
	check(t, err)
	cable = os.NewFile(uintptr(fd), "link")
	t.Cleanup(func() { _, _ = port.Close(), cable.Close() })
	link, err = realtime.New(realtime.Config{Path: path, Clients: []realtime.Port{{File: port}}, Servers: []realtime.Port{{File: tun}}})
	check(t, err)
	return link, cable
}

// runLink starts the link. Only its own callbacks may touch its path, so the
// result hands a change to one of them, and returns once it is made.
func runLink(t *testing.T, link *realtime.Link) (change func(func())) {
	t.Helper()
	changes := make(chan func())
	var poll func()
	poll = func() {
		select {
		case f := <-changes:
			f()
		default:
		}
		link.At(link.Now()+10*time.Millisecond, poll)
	}
	link.At(0, poll)
	rig.Carry(t, link)
	return func(f func()) {
		made := make(chan struct{})
		select {
		case changes <- func() { f(); close(made) }:
			<-made
		case <-time.After(patience):
			t.Fatal("the link has stopped")
		}
	}
}

func TestTwoWayTransferWithLinuxOutlivesStallsAnOutageAndASmallMTU(t *testing.T) {
	t.Parallel()
	const outage, gap = 2 * time.Second, 300 * time.Millisecond
	h := newHost(t)
	// These are the namespace's own. Linux looks for a smaller MTU only if asked
	// to, and small buffers make its window shut soon.
	h.Sysctl("ipv4/tcp_mtu_probing=1", "ipv4/tcp_rmem=4096 131072 131072", "ipv4/tcp_wmem=4096 131072 131072")
	wide := emulator.Symmetric(50*emulator.Mbit, 20*time.Millisecond, 50*time.Millisecond)
	narrow := wide
	narrow.Up.MTU, narrow.Down.MTU = 1280, 1280
	link, cable := h.linuxPath(wide)
	up, down := newDirection("to Linux"), newDirection("from Linux")
	both := []*direction{up, down}
	watchDirections(link.Path.Up, up, down)
	watchDirections(link.Path.Down, down, up)
	change := runLink(t, link)

	l := h.Listen(serverIP + ":9000")
	p := h.serve("--link fd:3 --addr "+clientIP+"/24 --uto 1h --forward 9001="+serverIP+":9000", cable)
	ours, linux := h.connect("127.0.0.1:9001", l)
	for _, conn := range []net.Conn{ours, linux} {
		check(t, conn.SetDeadline(time.Now().Add(2*patience)))
	}
	defer up.resume()
	defer down.resume()
	began := time.Now()
	up.start(ours, linux)
	down.start(linux, ours)

	// flows waits for data that the writer wrote after the call. Less would only
	// show that a buffer has drained.
	flows := func(when string, directions ...*direction) {
		t.Helper()
		var goals []int64
		for _, d := range directions {
			goals = append(goals, d.written.Load())
		}
		for i, d := range directions {
			eventually(t, "data flows "+d.name+" "+when, func() bool { return d.received.Load() > goals[i] || len(d.done) > 0 })
			if len(d.done) > 0 {
				t.Fatalf("the transfer %s ended %s: %v", d.name, when, <-d.done)
			}
			t.Logf("%.1f s: %d bytes have gone %s %s", time.Since(began).Seconds(), d.received.Load(), d.name, when)
		}
	}
	// Linux fills the last bytes of a window only when its connection is quiet,
	// so both readers stall, and then one resumes.
	stallBoth := func() {
		t.Helper()
		for _, d := range both {
			d.stall()
		}
		eventually(t, "both windows are shut", func() bool { return up.shut.Load() && down.shut.Load() })
	}

	flows("at the start", both...)
	stallBoth()
	up.resume()
	flows("while our window is shut", up)
	stallBoth()

	// The readers resume in the outage, so the updates of both windows are lost.
	change(func() { link.Path.Outage(outage) })
	up.resume()
	down.resume()
	time.Sleep(outage)
	flows("after the outage", both...)

	change(func() { _ = link.Path.Handover(narrow, gap, emulator.Drop) }) // The path is valid.
	time.Sleep(gap)
	p.ctl("moved")
	flows("after the move", both...)
	up.stall()
	eventually(t, "Linux's window is shut", up.shut.Load)
	flows("while Linux's window is shut", down)
	up.resume()

	for _, d := range both {
		d.finish.Store(true)
	}
	for _, d := range both {
		check(t, <-d.done)
		check(t, <-d.done)
		if sent, read := d.sent.Sum(nil), d.read.Sum(nil); !bytes.Equal(sent, read) {
			t.Errorf("%s: %d bytes with SHA-256 %x were sent, and %d with %x arrived", d.name, d.written.Load(), sent, d.received.Load(), read)
		}
		if d.tooBig.Load() == 0 {
			t.Errorf("%s: no packet was too big for the new path", d.name)
		}
	}
}
