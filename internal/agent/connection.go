package agent

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/uto-stack/uto-stack/fork/bridge"
	"github.com/uto-stack/uto-stack/internal/dns"
	"github.com/uto-stack/uto-stack/internal/dns/lookup"
	"github.com/uto-stack/uto-stack/internal/link"
	"github.com/uto-stack/uto-stack/internal/relay"
	"github.com/uto-stack/uto-stack/internal/tunnel"
	"github.com/uto-stack/uto-stack/stack"
)

// ownStack is a stack of the agent, which is one of the tunnel's users.
type ownStack struct {
	*stack.Stack
	link *link.Link
}

func (s *ownStack) close() { _, _ = s.Close(), s.link.Close() } // Neither can fail without a capture.

// NewStack returns a stack that has the settings of a text.
func NewStack(settings string) (*stack.Stack, error) {
	config, err := bridge.ParseConfig(settings)
	if err != nil {
		return nil, err
	}
	return stack.New(stack.Config{TCP: config.TCP, UTOPolicy: config.UTOPolicy, CongestionControl: config.CongestionControl})
}

func (a *agent) stackFor(settings string) (_ *ownStack, err error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if s := a.stacks[settings]; s != nil {
		return s, nil
	}
	s := new(ownStack)
	s.Stack, err = NewStack(settings)
	if err != nil {
		return nil, err
	}
	var first, last uint16
	s.link, first, last, err = link.OpenShared(a.inside, tunnel.MTUOf(a.File), func(change tunnel.Change) { change.Tell(s.GVisor()) })
	if err != nil {
		return nil, errors.Join(err, s.Close())
	}
	_ = s.GVisor().SetPortRange(first, last) // It refuses only an empty range.
	if err := s.Attach(stack.Link{Name: string(link.WireGuard), Endpoint: s.link.Endpoint(), Addrs: a.File.Addrs}); err != nil {
		s.close()
		return nil, err
	}
	a.stacks[settings] = s
	return s, nil
}

// serveConnection is the agent's side of `connect`.
func (a *agent) serveConnection(u *user, r request) error {
	near := newStream(u.channel)
	defer near.Abort()
	if err := u.send(a.ctx, message{Admitted: true}); err != nil {
		return err
	}
	s, err := a.stackFor(r.Settings)
	if err != nil {
		return err
	}
	dialing, cancel := context.WithCancel(a.ctx)
	defer cancel()
	defer context.AfterFunc(u.ctx, cancel)()
	conn, err := a.dial(dialing, s, r.Host, r.Port)
	if err != nil {
		return fmt.Errorf("cannot connect to %s port %d through %s: %w", r.Host, r.Port, a.Name, err)
	}
	far := &farEnd{StackConn: relay.StackConn{Conn: conn}}
	a.mu.Lock()
	u.hasDataOut = func() bool { return far.Unacknowledged() > 0 }
	a.mu.Unlock()
	_ = u.send(a.ctx, message{Connected: true}) // Join meets the same failure.
	if err := relay.Join(a.ctx, near, far); err != nil {
		return fmt.Errorf("the connection to %s port %d is lost: %w", r.Host, r.Port, cause(err))
	}
	return nil
}

// farEnd fails to close if the connection has ended before the peer had all data. A relay has nobody
// to tell by then, but `connect` has its exit status.
type farEnd struct {
	relay.StackConn
	// unacknowledged is from the last look at the living connection, as its end discards the data.
	unacknowledged int
}

func (c *farEnd) CloseWrite() error {
	c.unacknowledged = c.Unacknowledged()
	return c.StackConn.CloseWrite()
}

func (c *farEnd) Delivered() bool {
	if n := c.Unacknowledged(); !c.EndedInError() {
		c.unacknowledged = n
	}
	return c.StackConn.Delivered()
}

func (c *farEnd) Close() error {
	isLost := c.EndedInError() && c.unacknowledged > 0
	if err := c.StackConn.Close(); !isLost {
		return err
	}
	return errors.New("it was reset or timed out before the last data had arrived")
}

// cause drops the addresses inside the tunnel, which mean nothing to the user.
func cause(err error) error {
	if failure, ok := errors.AsType[*net.OpError](err); ok {
		return failure.Err
	}
	return err
}

func (a *agent) dial(ctx context.Context, s *ownStack, host string, port uint16) (*stack.Conn, error) {
	addrs, err := a.lookUp(ctx, s, host)
	if err != nil {
		return nil, err
	}
	first := addrs[0]
	// wireguard-go would drop the packets in silence.
	addrs = slices.DeleteFunc(addrs, func(addr netip.Addr) bool { return !a.File.Routes(addr) })
	if len(addrs) == 0 {
		return nil, fmt.Errorf("the tunnel has no route to %v: give the file an Address of its family, and add it to a peer's AllowedIPs", first)
	}
	conn, err := lookup.DialAny(ctx, addrs, port, func(ctx context.Context, to netip.AddrPort) (*stack.Conn, error) { return s.DialTCP(ctx, to, nil) })
	return conn, cause(err)
}

func (a *agent) lookUp(ctx context.Context, s *ownStack, host string) ([]netip.Addr, error) {
	if addr, err := netip.ParseAddr(strings.Trim(host, "[]")); err == nil {
		return []netip.Addr{addr.Unmap()}, nil
	}
	resolver := lookup.Resolver{Search: a.File.Search, Dial: func(ctx context.Context, network string, server netip.AddrPort) (net.Conn, error) {
		return s.DialContext(ctx, network, server.String())
	}}
	for _, own := range a.File.Addrs {
		resolver.IPv4, resolver.IPv6 = resolver.IPv4 || own.Addr().Is4(), resolver.IPv6 || own.Addr().Is6()
	}
	for _, server := range a.File.DNS {
		resolver.Servers = append(resolver.Servers, netip.AddrPortFrom(server, dns.Port))
	}
	if resolver.Servers == nil { // as under wg-quick, and in a sandbox
		resolver.Servers = dns.HostServers("/etc/resolv.conf")
	}
	resolver.Servers = slices.DeleteFunc(resolver.Servers, func(server netip.AddrPort) bool {
		return !server.Addr().IsGlobalUnicast() || !a.File.Routes(server.Addr())
	})
	if len(resolver.Servers) == 0 {
		return nil, errors.New("the tunnel leads to no name server: give an IP address, or give the file a DNS line with a server within its AllowedIPs")
	}
	return resolver.Lookup(ctx, host)
}

// A stream is the command's side of a connection, as a [relay.Conn].
type stream struct {
	*channel
	ctx      context.Context
	abort    func()
	incoming chan message
	unread   []byte
	// isFull is set while a message waits to be read, and so the end of the channel cannot be.
	isFull atomic.Bool
}

func newStream(c *channel) *stream {
	s := &stream{channel: c, incoming: make(chan message)}
	s.ctx, s.abort = context.WithCancel(context.Background())
	go func() {
		defer close(s.incoming)
		for m, ok := c.receive(); ok; m, ok = c.receive() {
			s.isFull.Store(true)
			select {
			case s.incoming <- m:
			case <-s.ctx.Done():
			}
			s.isFull.Store(false)
		}
	}()
	return s
}

func (s *stream) Read(p []byte) (int, error) {
	for len(s.unread) == 0 {
		select {
		case m, ok := <-s.incoming:
			if !ok {
				return 0, errGone
			} else if m.End {
				return 0, io.EOF
			}
			s.unread = m.Data
		case <-s.ctx.Done():
			return 0, net.ErrClosed
		}
	}
	n := copy(p, s.unread)
	s.unread = s.unread[n:]
	return n, nil
}

func (s *stream) Write(p []byte) (int, error) {
	return len(p), s.send(s.ctx, message{Data: slices.Clone(p)})
}

// Broken sends an empty message, as only a failure to send shows the end of a command whose data still waits.
func (s *stream) Broken() bool {
	if s.isFull.Load() && len(s.posts) == 0 {
		s.post(message{})
	}
	return s.channel.ctx.Err() != nil
}

func (s *stream) CloseWrite() error    { return s.send(s.ctx, message{End: true}) }
func (s *stream) Abort()               { s.abort() }
func (*stream) Close() error           { return nil }
func (*stream) Delivered() bool        { return true }
func (*stream) Unacknowledged() int    { return 0 }
func (s *stream) LocalAddr() net.Addr  { return s.conn.LocalAddr() }
func (s *stream) RemoteAddr() net.Addr { return s.conn.RemoteAddr() }
