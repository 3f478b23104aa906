// Package socks serves the CONNECT command of SOCKS5 (RFC 1928), without
// authentication, and joins the two sides as package relay does.
package socks

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"time"

	"github.com/uto-stack/uto-stack/internal/dns/lookup"
	"github.com/uto-stack/uto-stack/internal/relay"
)

const (
	// handshakeTimeout is how long a client may take to say where it is going.
	handshakeTimeout = 10 * time.Second
	// refusalGrace is how long a refused client has to read why.
	refusalGrace = 2 * time.Second
)

var (
	errSilent    = errors.New("the client left without a word")
	errSlow      = fmt.Errorf("the client sent no request within %v", handshakeTimeout)
	errNotSOCKS5 = errors.New("the client does not speak SOCKS5: give it the proxy as socks5h://HOST:PORT")
	errNoRoom    = errors.New("there is no room for another relay")
	errNoDNS     = errors.New("names need a DNS server: add --dns IP to serve, or have the client send an address")
)

// Proxy is a SOCKS server's way out.
type Proxy struct {
	// Dial connects to one address.
	Dial func(context.Context, netip.AddrPort) (relay.Conn, error)
	// Lookup returns at least one address of a name, or an error. If it is nil,
	// names are refused.
	Lookup func(ctx context.Context, name string) ([]netip.Addr, error)
}

// Handle is a [relay.Handler] for one client.
func (p Proxy) Handle(ctx context.Context, client relay.Conn) error {
	disarm := abortAfter(ctx, handshakeTimeout, client)
	to, err := handshake(client)
	if !disarm() {
		return errSlow
	}
	if errors.Is(err, errSilent) { // as a check that the port is open does
		_ = client.Close()
		return nil
	}
	if err != nil {
		dismiss(ctx, client, err)
		return err
	}
	if err := p.connect(ctx, client, to); err != nil {
		return fmt.Errorf("%v: %w", to, err)
	}
	return nil
}

// Refuse answers a client for which there is no room with a general failure.
func Refuse(ctx context.Context, client relay.Conn) {
	disarm := abortAfter(ctx, refusalGrace, client)
	_, err := handshake(client)
	if disarm() {
		dismiss(ctx, client, cmp.Or(err, refuse(replyFailure, errNoRoom)))
	}
}

func (p Proxy) connect(ctx context.Context, client relay.Conn, to target) error {
	far, err := relay.DialFor(ctx, client, func(ctx context.Context) (relay.Conn, error) { return p.reach(ctx, to) })
	if err != nil {
		dismiss(ctx, client, err)
		return err
	}
	bound, _ := far.LocalAddr().(*net.TCPAddr)
	if _, err := client.Write(reply(replySucceeded, bound.AddrPort())); err != nil {
		client.Abort()
		far.Abort()
		return err
	}
	return relay.Join(ctx, client, far)
}

func (p Proxy) reach(ctx context.Context, to target) (far relay.Conn, err error) {
	addrs := []netip.Addr{to.addr}
	if !to.addr.IsValid() {
		if p.Lookup == nil {
			return nil, refuse(replyBadAddressType, errNoDNS)
		}
		addrs, err = p.Lookup(ctx, to.name)
		if err != nil {
			return nil, refuse(replyHostUnreachable, err)
		}
	}
	far, err = lookup.DialAny(ctx, addrs, to.port, p.Dial)
	if err != nil {
		return nil, refuse(dialCode(err), err)
	}
	return far, nil
}

// dismiss ends a client that gets no connection. It reads what the client has
// sent ahead, since closing on unread data is a reset, which can overtake the
// answer.
func dismiss(ctx context.Context, client relay.Conn, why error) {
	refused, ok := errors.AsType[refusal](why)
	if !ok {
		client.Abort()
		return
	}
	defer abortAfter(ctx, refusalGrace, client)()
	// A client that has left needs no answer, so errors change nothing.
	_, _ = client.Write(refused.answer)
	_ = client.CloseWrite()
	_, _ = io.Copy(io.Discard, client)
	_ = client.Close()
}

// abortAfter resets c when the time is up or ctx ends. Disarming reports
// whether it came first.
func abortAfter(ctx context.Context, limit time.Duration, c relay.Conn) (disarm func() bool) {
	ctx, cancel := context.WithTimeout(ctx, limit)
	stop := context.AfterFunc(ctx, c.Abort)
	return func() bool {
		defer cancel()
		return stop()
	}
}
