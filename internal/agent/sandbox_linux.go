package agent

import (
	"context"
	"net"
	"net/netip"
	"os"
	"slices"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"github.com/uto-stack/uto-stack/fork/bridge"
	"github.com/uto-stack/uto-stack/internal/tunnel"
	"github.com/uto-stack/uto-stack/internal/tunnel/wgconf"
)

// pairBuffer holds a burst of either end. The host may allow less: see net.core.wmem_max.
const pairBuffer = 4 << 20

func sendFirstByte(conn net.Conn, link *os.File) error {
	var rights []byte
	if link != nil {
		rights = unix.UnixRights(int(link.Fd()))
	}
	_, _, err := conn.(*net.UnixConn).WriteMsgUnix([]byte{0}, rights, nil)
	return err
}

func receiveFirstByte(conn net.Conn) (link *os.File, err error) {
	control := make([]byte, unix.CmsgSpace(4))
	_, size, _, _, err := conn.(*net.UnixConn).ReadMsgUnix([]byte{0}, control)
	if err != nil || size == 0 {
		return nil, err
	}
	header, data, _, err := unix.ParseOneSocketControlMessage(control[:size])
	if err != nil {
		return nil, err
	}
	fds, err := unix.ParseUnixRights(&unix.SocketControlMessage{Header: header, Data: data})
	if err != nil || len(fds) == 0 {
		return nil, err
	}
	err = unix.SetNonblock(fds[0], true)
	return os.NewFile(uintptr(fds[0]), "link"), err
}

// serveSandbox is the agent's side of `run`.
func (a *agent) serveSandbox(u *user, link *os.File) error {
	s, err := newPacketSocket(link)
	if err != nil {
		return err
	}
	attachment, err := a.inside.Attach(s, true, func(c tunnel.Change) {
		u.post(message{Change: &change{c.Moved, c.Probe, c.Concerns == nil, c.Prefixes}})
	})
	if err != nil {
		return err
	}
	defer attachment.Detach()
	ctx, cancel := context.WithCancel(a.ctx)
	defer cancel()
	go s.watch(ctx, attachment.Ready)
	u.post(message{Admitted: true, FirstPort: attachment.FirstPort, LastPort: attachment.LastPort})
	go func() {
		defer cancel()
		for m, ok := u.receive(); ok; m, ok = u.receive() {
			if m.End {
				cancel()
			} else if m.Ask {
				u.post(message{Answer: &answer{Busy: !s.isDrained(), HeldDatagram: a.heldDatagram(s)}})
			}
		}
	}()
	<-ctx.Done()
	return a.ctx.Err()
}

func (a *agent) heldDatagram(s *packetSocket) netip.Addr {
	if to, at := s.lastDatagram(); to.IsValid() && !a.tunnel.HadKeysSince(at, to) {
		return to
	}
	return netip.Addr{}
}

// Sandbox is what the tunnel asks of a sandbox.
type Sandbox struct {
	Conns  func(context.Context) ([]bridge.Info, error)
	Report func(context.Context, tunnel.Change)
	// Lost is called if the tunnel ends first.
	Lost func()
}

// Link is a sandbox's place in the tunnel.
type Link struct {
	// Socket carries messages of a virtio header and one IP packet. It needs no device and no privilege.
	Socket *os.File
	// FirstPort and LastPort bound the ephemeral ports that the sandbox must choose from.
	FirstPort, LastPort uint16

	channel   *channel
	isClosing atomic.Bool
	// err is set before ended is closed.
	ended chan struct{}
	err   error
}

// Link adds a sandbox to the tunnel.
func (t Tunnel) Link(sandbox Sandbox) (*Link, error) {
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_SEQPACKET|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
	if err != nil {
		return nil, os.NewSyscallError("socketpair", err)
	}
	for _, fd := range pair {
		_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_SNDBUF, pairBuffer)
	}
	agents, l := os.NewFile(uintptr(pair[0]), "link"), &Link{Socket: os.NewFile(uintptr(pair[1]), "link"), ended: make(chan struct{})}
	defer agents.Close()
	c, admitted, err := t.join(request{}, agents)
	if err != nil {
		_ = l.Socket.Close()
		return nil, err
	}
	l.channel, l.FirstPort, l.LastPort = c, admitted.FirstPort, admitted.LastPort
	go func() {
		l.err = t.follow(c, &notice{terminal: t.Terminal}, func(m message) error {
			ctx, cancel := context.WithTimeout(c.ctx, answerTimeout)
			defer cancel()
			if m.Change != nil {
				sandbox.Report(ctx, m.Change.within(t.File.Peers))
			} else if m.Ask {
				infos, _ := sandbox.Conns(ctx) // A sandbox that is starting or ending has none.
				infos = slices.DeleteFunc(infos, func(info bridge.Info) bool { return info.Remote.Addr().IsLoopback() })
				c.post(message{Answer: &answer{Conns: describeAll(infos)}})
			}
			return nil
		})
		c.close()
		close(l.ended)
		if l.err != nil && !l.isClosing.Load() {
			sandbox.Lost()
		}
	}()
	return l, nil
}

func (c *change) within(peers []wgconf.Peer) tunnel.Change {
	whole := tunnel.Change{Moved: c.Moved, Probe: c.Probe, Prefixes: c.Prefixes}
	if !c.ConcernsAll {
		whole.Concerns = func(remote netip.Addr) bool {
			owner := tunnel.KeyOf(peers, remote)
			return slices.ContainsFunc(peers, func(p wgconf.Peer) bool { return p.PublicKey == owner && slices.Contains(c.Prefixes, p.AllowedIPs[0]) })
		}
	}
	return whole
}

// Pending reports whether the tunnel has yet to take some of the sandbox's packets. It also returns
// the destination of the last UDP datagram, if that still waits for a handshake.
func (l *Link) Pending() (busy bool, heldDatagram netip.Addr) {
	a := l.channel.ask()
	return a.Busy, a.HeldDatagram
}

// Err returns why the tunnel has ended, or nil if it has not.
func (l *Link) Err() error {
	select {
	case <-l.ended:
		return l.err
	default:
		return nil
	}
}

// Close lets the sandbox's last packets out. If it was the tunnel's last user, the key is then free.
func (l *Link) Close() {
	l.isClosing.Store(true)
	l.channel.post(message{End: true})
	select {
	case <-l.ended:
	case <-time.After(answerTimeout):
	}
	l.channel.close()
	_ = l.Socket.Close()
}
