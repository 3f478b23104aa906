//go:build integration

package integration

import (
	"io"
	"net"
	"os"
	"sync/atomic"
	"testing"

	"golang.org/x/sys/unix"
)

const (
	clientIP = "10.77.0.1"
	serverIP = "10.77.0.2"
)

// pair is two serve processes with a wire between them, and one connection
// that is relayed across it.
type pair struct {
	*host
	client, server       *process
	clientEnd, serverEnd net.Conn
	// cut makes the wire drop every packet.
	cut atomic.Bool
}

func newPair(t *testing.T, clientFlags, serverFlags string) *pair {
	t.Helper()
	p := &pair{host: newHost(t)}
	left, clientLink := packetSockets(t)
	right, serverLink := packetSockets(t)
	go p.carry(left, right)
	go p.carry(right, left)

	l := p.Listen("127.0.0.1:9002")
	p.server = p.serve("--link fd:3 --addr "+serverIP+"/24 --expose 9000=127.0.0.1:9002 "+serverFlags, serverLink)
	p.client = p.serve("--link fd:3 --addr "+clientIP+"/24 --forward 9001="+serverIP+":9000 "+clientFlags, clientLink)
	p.clientEnd, p.serverEnd = p.connect("127.0.0.1:9001", l)
	return p
}

func (p *pair) carry(dst, src *os.File) {
	packet := make([]byte, 1<<16)
	for {
		n, err := src.Read(packet)
		if err != nil {
			return
		}
		if !p.cut.Load() {
			_, _ = dst.Write(packet[:n]) // a stopped process loses its packets
		}
	}
}

// exchange sends a byte each way, and waits for it.
func (p *pair) exchange() {
	p.t.Helper()
	for _, ends := range [][2]net.Conn{{p.clientEnd, p.serverEnd}, {p.serverEnd, p.clientEnd}} {
		_, err := ends[0].Write([]byte{0})
		check(p.t, err)
		_, err = io.ReadFull(ends[1], []byte{0})
		check(p.t, err)
	}
}

func packetSockets(t *testing.T) (ours, theirs *os.File) {
	fds, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_SEQPACKET|unix.SOCK_CLOEXEC, 0)
	check(t, err)
	check(t, unix.SetNonblock(fds[0], true)) // so that Close interrupts a Read
	ours, theirs = os.NewFile(uintptr(fds[0]), "wire"), os.NewFile(uintptr(fds[1]), "link")
	t.Cleanup(func() { _, _ = ours.Close(), theirs.Close() })
	return ours, theirs
}
