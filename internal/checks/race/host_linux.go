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

	"github.com/uto-stack/uto-stack/internal/lab/realtime"
	"github.com/uto-stack/uto-stack/internal/lab/scenario"
	"github.com/uto-stack/uto-stack/internal/link"
	"github.com/uto-stack/uto-stack/internal/netns"
	"github.com/uto-stack/uto-stack/stack"
)

const prefixLength = 24

// host is a TCP at one end of the path.
type host interface {
	port() realtime.Port
	listen(netip.AddrPort) (net.Listener, error)
	dial(context.Context, netip.AddrPort) (net.Conn, error)
	tell(scenario.Notice)
	close()
}

// linuxHost is the kernel in a new namespace, which has no cached metrics.
type linuxHost struct {
	namespace *netns.Namespace
	cable     realtime.Port
	cc        string
}

func newLinuxHost(addr netip.Addr, cc string) (host, error) {
	namespace, err := netns.New()
	if err != nil {
		return nil, err
	}
	tun, err := namespace.TUN("race0", netip.PrefixFrom(addr, prefixLength))
	if err != nil {
		namespace.Close()
		return nil, err
	}
	return &linuxHost{namespace, realtime.Port{File: tun, Addr: addr}, cmp.Or(cc, "cubic")}, nil
}

func (h *linuxHost) port() realtime.Port { return h.cable }

func (h *linuxHost) listen(address netip.AddrPort) (l net.Listener, err error) {
	config := net.ListenConfig{Control: h.setCC, KeepAlive: -1}
	config.SetMultipathTCP(false)
	err = h.namespace.Do(func() (err error) {
		l, err = config.Listen(context.Background(), "tcp4", address.String())
		return err
	})
	return l, err
}

func (h *linuxHost) dial(ctx context.Context, address netip.AddrPort) (c net.Conn, err error) {
	dialer := net.Dialer{Control: h.setCC, KeepAlive: -1}
	err = h.namespace.Do(func() (err error) {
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

func (h *linuxHost) close() {
	_ = h.cable.File.Close()
	h.namespace.Close()
}

// stackHost is this project's stack, on the link that `serve --link fd:N` uses.
type stackHost struct {
	stack *stack.Stack
	link  *link.Link
	cable realtime.Port
}

func newStackHost(addr netip.Addr, end scenario.End, pcap string) (host, error) {
	if end.SendBuffer != 0 {
		return nil, errors.New("a race uses each TCP's own buffer sizes: leave the send buffer unset")
	}
	s, err := stack.New(stack.Config{TCP: end.TCP, CongestionControl: end.CC})
	if err != nil {
		return nil, err
	}
	h := &stackHost{stack: s, cable: realtime.Port{Addr: addr}}
	if err := h.plugIn(pcap); err != nil {
		h.close()
		return nil, err
	}
	return h, nil
}

func (h *stackHost) plugIn(pcap string) (err error) {
	spec := link.Spec{Kind: link.FD}
	if h.cable.File, spec.FD, err = realtime.Pipe(); err != nil {
		return err
	}
	if h.link, err = link.Open(spec, link.Options{Pcap: pcap}); err != nil {
		return err
	}
	return h.stack.Attach(stack.Link{Endpoint: h.link.Endpoint(), Addrs: []netip.Prefix{netip.PrefixFrom(h.cable.Addr, prefixLength)}})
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

func (h *stackHost) close() {
	_ = h.stack.Close()
	if h.link != nil {
		_ = h.link.Close()
	}
	_ = h.cable.File.Close()
}
