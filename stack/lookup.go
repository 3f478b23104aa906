package stack

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strings"

	"github.com/uto-stack/uto-stack/internal/dns/lookup"
)

const dnsPort = 53

var errNoNameServer = errors.New("the stack has no name server: set Config.NameServers, call SetNameServers, or give an IP address")

// SetNameServers replaces the recursive DNS servers that the stack asks, in order and
// over its own links. Port zero means 53. With no server, only "localhost" resolves.
func (s *Stack) SetNameServers(servers ...netip.AddrPort) error {
	own := make([]netip.AddrPort, len(servers))
	for i, server := range servers {
		if isWildcard(server.Addr()) {
			return fmt.Errorf("%v cannot be a name server: give an address such as 10.77.0.53:53", server)
		}
		own[i] = netip.AddrPortFrom(server.Addr(), cmp.Or(server.Port(), dnsPort))
	}
	s.nameServers.Store(&own)
	return nil
}

// LookupHost returns the addresses of a name, as [net.Resolver.LookupHost] does, from
// the servers of [Config.NameServers] or [Stack.SetNameServers]. It asks only for the
// families in which the stack has an address. They alternate, IPv6 first.
//
// Nothing goes to the host's resolver or comes from its files. So there is no search
// list, and a name must be given in full. There is no cache either. An IP address
// stands for itself, and "localhost" for the stack's own loopback addresses.
//
// The error is a [*net.DNSError].
func (s *Stack) LookupHost(ctx context.Context, host string) ([]string, error) {
	addrs, err := s.lookup(ctx, host, "")
	var texts []string
	for _, addr := range addrs {
		texts = append(texts, addr.String())
	}
	return texts, err
}

// lookup returns at least one address. The family is "4", "6" or empty.
func (s *Stack) lookup(ctx context.Context, host, family string) ([]netip.Addr, error) {
	if addr, err := netip.ParseAddr(host); err == nil {
		return []netip.Addr{addr}, nil
	}
	if isLocalhost(host) {
		if family == "" {
			return []netip.Addr{loopbackAddr(false), loopbackAddr(true)}, nil
		}
		return []netip.Addr{loopbackAddr(family == "6")}, nil
	}
	servers := s.nameServers.Load()
	if servers == nil || len(*servers) == 0 {
		return nil, dnsError(host, errNoNameServer)
	}
	resolver := lookup.Resolver{Servers: *servers, IPv4: family == "4", IPv6: family == "6"}
	resolver.Dial = func(ctx context.Context, network string, server netip.AddrPort) (net.Conn, error) {
		return s.DialContext(ctx, network, server.String())
	}
	if family == "" {
		resolver.IPv4, resolver.IPv6 = s.families()
	}
	addrs, err := resolver.Lookup(ctx, host)
	if err != nil {
		return nil, dnsError(host, err)
	}
	return addrs, nil
}

// families reports those in which the stack has an address that reaches beyond
// a link (RFC 3493, 6.1). If it has none, there is no reason to prefer either.
func (s *Stack) families() (v4, v6 bool) {
	for _, assigned := range s.gvisor.AllAddresses() {
		for _, own := range assigned {
			if addr := addrPort(own.AddressWithPrefix.Address, 0).Addr(); addr.IsGlobalUnicast() {
				v4, v6 = v4 || addr.Is4(), v6 || addr.Is6()
			}
		}
	}
	return v4 || !v6, v6 || !v4
}

// isLocalhost reports whether a name is one that no server is asked for (RFC 6761, 6.3).
func isLocalhost(name string) bool {
	return strings.HasSuffix("."+strings.ToLower(strings.TrimSuffix(name, ".")), ".localhost")
}

func dnsError(host string, err error) error {
	failure := &net.DNSError{Name: host, Err: err.Error(), UnwrapErr: err}
	failure.IsNotFound = errors.Is(err, lookup.ErrNoName) || errors.Is(err, lookup.ErrNoAddress) || errors.Is(err, lookup.ErrBadName)
	if server, ok := errors.AsType[*lookup.ServerError](err); ok {
		failure.Server, failure.Err, failure.IsTemporary = server.Server.String(), server.Err.Error(), true
	}
	var timeout interface{ Timeout() bool }
	failure.IsTimeout = errors.As(err, &timeout) && timeout.Timeout()
	return failure
}
