// Package resolve asks given DNS servers for a name's addresses. Unlike
// [net.Resolver], it takes nothing from the host: no hosts file, search domain
// or option of resolv.conf.
package resolve

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strings"
	"time"

	"golang.org/x/net/dns/dnsmessage"
)

const (
	// rounds is how often each server is asked. The first round waits
	// firstTimeout for each, and every later one twice as long as the last.
	rounds       = 3
	firstTimeout = 2 * time.Second
	// otherFamilyGrace is how long one family's addresses wait for the other's.
	// Some servers never answer for IPv6.
	otherFamilyGrace = time.Second
)

var (
	errBadName      = errors.New("that is no valid DNS name: check its spelling")
	errNotRecursive = errors.New("it has no address for the name, and does not recurse")
	errNoName       = errors.New("DNS knows no such name: give it in full, with its domain")
	errNoAddress    = errors.New("the name has no address of the stack's family: add an --addr of the other")
)

// Resolver is a stub resolver with no cache.
type Resolver struct {
	// Servers are recursive, and are asked in order. There is at least one.
	Servers []netip.AddrPort
	// IPv4 and IPv6 say which addresses are of use.
	IPv4, IPv6 bool
	// Dial reaches a server over "udp" or "tcp".
	Dial func(ctx context.Context, network string, server netip.AddrPort) (net.Conn, error)
}

// Lookup returns at least one address of name, or an error that does not
// repeat the name. The families alternate, IPv6 first (RFC 8305, 4).
func (r Resolver) Lookup(ctx context.Context, name string) ([]netip.Addr, error) {
	rooted, err := dnsmessage.NewName(strings.TrimSuffix(name, ".") + ".")
	if err != nil || name == "" {
		return nil, errBadName
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	var v4, v6 []netip.Addr
	finished, pending := make(chan error, 2), 0
	start := func(kind dnsmessage.Type, addrs *[]netip.Addr) {
		pending++
		go func() {
			found, err := r.ask(ctx, dnsmessage.Question{Name: rooted, Type: kind, Class: dnsmessage.ClassINET})
			if *addrs = found; len(found) > 0 {
				time.AfterFunc(otherFamilyGrace, cancel)
			}
			finished <- err
		}()
	}
	if r.IPv4 {
		start(dnsmessage.TypeA, &v4)
	}
	if r.IPv6 {
		start(dnsmessage.TypeAAAA, &v6)
	}
	for range pending {
		err = cmp.Or(err, <-finished)
	}
	if len(v4)+len(v6) == 0 {
		return nil, cmp.Or(err, errNoAddress)
	}
	return alternate(v6, v4), nil
}

// ask puts the question to each server until one gives a verdict.
func (r Resolver) ask(ctx context.Context, question dnsmessage.Question) ([]netip.Addr, error) {
	var failure error
	notRecursive := make(map[netip.AddrPort]bool)
	for round := range rounds {
		for _, server := range r.Servers {
			if notRecursive[server] {
				continue
			}
			answer, err := r.exchange(ctx, "udp", server, question, firstTimeout<<round)
			if err == nil && answer.Truncated { // RFC 7766, 5
				answer, err = r.exchange(ctx, "tcp", server, question, 2*firstTimeout<<round)
			}
			switch {
			case errors.Is(err, errBadName):
				return nil, err
			case ctx.Err() != nil:
				return nil, ctx.Err()
			case err != nil:
			case needsRecursion(answer, question.Type):
				notRecursive[server], err = true, errNotRecursive
			case answer.RCode == dnsmessage.RCodeSuccess:
				return addresses(answer, question.Type), nil
			case answer.RCode == dnsmessage.RCodeNameError:
				return nil, errNoName
			default:
				err = fmt.Errorf("it answered %s", strings.TrimPrefix(answer.RCode.String(), "RCode"))
			}
			failure = fmt.Errorf("DNS server %v failed (%w): check --dns", server, err)
		}
	}
	return nil, failure
}

// needsRecursion reports whether an answer only shows that the server did not
// look further: a referral, or an alias that it did not follow (RFC 1034, 4.3.1).
func needsRecursion(answer dnsmessage.Message, kind dnsmessage.Type) bool {
	if answer.RecursionAvailable || answer.RCode != dnsmessage.RCodeSuccess {
		return false
	}
	return len(addresses(answer, kind)) == 0 && (!answer.Authoritative || len(answer.Answers) > 0)
}

// addresses skips aliases, which a recursive server has followed already.
func addresses(answer dnsmessage.Message, kind dnsmessage.Type) (addrs []netip.Addr) {
	for _, record := range answer.Answers {
		if record.Header.Type != kind {
			continue
		}
		switch body := record.Body.(type) {
		case *dnsmessage.AResource:
			addrs = append(addrs, netip.AddrFrom4(body.A))
		case *dnsmessage.AAAAResource:
			addrs = append(addrs, netip.AddrFrom16(body.AAAA))
		}
	}
	return addrs
}

func alternate(first, second []netip.Addr) (both []netip.Addr) {
	for ; len(first) > 0; first, second = second, first[1:] {
		both = append(both, first[0])
	}
	return append(both, second...)
}
