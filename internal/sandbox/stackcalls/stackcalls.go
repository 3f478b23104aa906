// Package stackcalls has the control calls that "uto-stack run" makes on a
// sandbox's stack. It makes them itself, as starting uto-runsc for each would
// delay a move, or a connection, by tens of milliseconds.
package stackcalls

import (
	"context"
	"errors"
	"io"
	"os"
	"sync"
	"time"

	"golang.org/x/sys/unix"
	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/adapters/gonet"
	"gvisor.dev/gvisor/pkg/tcpip/network/ipv4"
	"gvisor.dev/gvisor/pkg/tcpip/stack"
	"gvisor.dev/gvisor/pkg/urpc"
)

// dialTimeout bounds the wait for a listener whose backlog is full.
const dialTimeout = 10 * time.Second

// Launcher holds the calls, inside the sandbox's process. Its name is part of theirs.
type Launcher struct{ stack *stack.Stack }

// On returns the receiver of the calls on a stack.
func On(s *stack.Stack) any { return &Launcher{s} }

// Client is a TCP connection of the host, for a port on the sandbox's loopback.
type Client struct {
	urpc.FilePayload
	Port uint16
}

// Connect joins a client to its port, and returns. Unlike runsc's port-forward, it passes on a half-close.
func (l *Launcher) Connect(client *Client, _ *struct{}) error {
	if len(client.Files) != 1 {
		return errors.New("pass one socket")
	}
	ctx, cancel := context.WithTimeout(context.Background(), dialTimeout)
	defer cancel()
	server, err := gonet.DialContextTCP(ctx, l.stack, tcpip.FullAddress{Addr: tcpip.AddrFrom4([4]byte{127, 0, 0, 1}), Port: client.Port}, ipv4.ProtocolNumber)
	if err != nil {
		return err
	}
	file, err := client.ReleaseFD(0)
	if err != nil {
		return errors.Join(err, server.Close())
	}
	if err := unix.SetNonblock(file.FD(), true); err != nil { // so that Close ends a Read
		return errors.Join(err, file.Close(), server.Close())
	}
	go join(hostSocket{file.ReleaseToFile("client")}, server)
	return nil
}

type halfCloser interface {
	io.ReadWriteCloser
	CloseWrite() error
}

// join copies both ways until both have ended, or one fails.
func join(a, b halfCloser) {
	closeBoth := sync.OnceFunc(func() { _, _ = a.Close(), b.Close() })
	defer closeBoth()
	var copies sync.WaitGroup
	for _, ends := range [][2]halfCloser{{a, b}, {b, a}} {
		copies.Go(func() {
			if _, err := io.Copy(ends[0], ends[1]); err != nil {
				closeBoth()
			} else {
				_ = ends[0].CloseWrite() // the other copy learns of a failure
			}
		})
	}
	copies.Wait()
}

// hostSocket stands in for a net.TCPConn, whose set-up the sandbox's seccomp filter forbids.
type hostSocket struct{ *os.File }

func (s hostSocket) CloseWrite() error {
	raw, err := s.SyscallConn()
	if err != nil {
		return err
	}
	return raw.Control(func(fd uintptr) { _ = unix.Shutdown(int(fd), unix.SHUT_WR) })
}
