package race

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/uto-stack/uto-stack/internal/checks/rig"
	"github.com/uto-stack/uto-stack/internal/lab/realtime"
	"github.com/uto-stack/uto-stack/internal/lab/scenario"
	"github.com/uto-stack/uto-stack/internal/link"
	"github.com/uto-stack/uto-stack/stack"
)

const prefixLength = 24

// host is a TCP at one end of the path.
type host interface {
	port() realtime.Port
	listen(netip.AddrPort) (net.Listener, error)
	dial(context.Context, netip.AddrPort) (net.Conn, error)
	tell(scenario.Notice)
}

// linuxHost is the kernel in a new namespace, which has no cached metrics.
type linuxHost struct {
	*rig.Host
	cable realtime.Port
	cc    string
}

func newLinuxHost(t rig.T, addr netip.Addr, cc string) host {
	h := rig.NewHost(t)
	return &linuxHost{h, realtime.Port{File: h.TUN("race0", netip.PrefixFrom(addr, prefixLength)), Addr: addr}, cmp.Or(cc, "cubic")}
}

func (h *linuxHost) port() realtime.Port { return h.cable }

func (h *linuxHost) listen(address netip.AddrPort) (l net.Listener, err error) {
	config := net.ListenConfig{Control: h.setCC, KeepAlive: -1}
	config.SetMultipathTCP(false)
	err = h.Do(func() (err error) {
		l, err = config.Listen(context.Background(), "tcp4", address.String())
		return err
	})
	return l, err
}

func (h *linuxHost) dial(ctx context.Context, address netip.AddrPort) (c net.Conn, err error) {
	dialer := net.Dialer{Control: h.setCC, KeepAlive: -1}
	err = h.Do(func() (err error) {
		c, err = dialer.DialContext(ctx, "tcp4", address.String())
		return err
	})
	return c, err
}

// setCC overrides the machine's default congestion control.
func (h *linuxHost) setCC(_, _ string, socket syscall.RawConn) error {
	var refusal error
	err := socket.Control(func(fd uintptr) {
		if err := unix.SetsockoptString(int(fd), unix.IPPROTO_TCP, unix.TCP_CONGESTION, h.cc); err != nil {
			refusal = fmt.Errorf("the kernel refuses %s: %w: load the module tcp_%[1]s", h.cc, err)
		}
	})
	return errors.Join(err, refusal)
}

// tell does nothing: Linux has no way to be told.
func (*linuxHost) tell(scenario.Notice) {}

// stackHost is this project's stack, on the link that `serve --link fd:N` uses.
type stackHost struct {
	stack *stack.Stack
	cable realtime.Port
}

func newStackHost(t rig.T, addr netip.Addr, end scenario.End, pcap string) *stackHost {
	if end.SendBuffer != 0 {
		t.Fatalf("a race uses each TCP's own buffer sizes: leave the send buffer unset")
	}
	cable, fd, err := realtime.Pipe()
	rig.Check(t, err)
	t.Cleanup(func() { _ = cable.Close() })
	l, err := link.Open(link.Spec{Kind: link.FD, FD: fd}, link.Options{Pcap: pcap})
	rig.Check(t, err)
	t.Cleanup(func() { _ = l.Close() })
	s, err := stack.New(stack.Config{TCP: end.TCP, CongestionControl: end.CC})
	rig.Check(t, err)
	t.Cleanup(func() { _ = s.Close() })
	rig.Check(t, s.Attach(stack.Link{Endpoint: l.Endpoint(), Addrs: []netip.Prefix{netip.PrefixFrom(addr, prefixLength)}}))
	return &stackHost{s, realtime.Port{File: cable, Addr: addr}}
}

func (h *stackHost) port() realtime.Port { return h.cable }

func (h *stackHost) listen(address netip.AddrPort) (net.Listener, error) {
	return h.stack.Listen("tcp4", address.String())
}

func (h *stackHost) dial(ctx context.Context, address netip.AddrPort) (net.Conn, error) {
	return h.stack.DialContext(ctx, "tcp4", address.String())
}

func (h *stackHost) tell(notice scenario.Notice) {
	if notice == scenario.Moved {
		h.stack.Moved()
	} else {
		h.stack.LinkUp()
	}
}
