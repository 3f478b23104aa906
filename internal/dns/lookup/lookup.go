// Package lookup asks given DNS servers for a name's addresses, and dials them.
// Unlike [net.Resolver], it takes nothing from the host: no hosts file, search
// domain or option of resolv.conf.
package lookup

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"strconv"
	"strings"
	"time"
)

const (
	// rounds is how often each server is asked. In the first round the queries are
	// firstTimeout apart, and in every later one twice as far as in the last.
	rounds       = 3
	firstTimeout = 2 * time.Second
	// otherFamilyGrace is how long one family's addresses wait for the other's.
	// Some servers never answer for IPv6.
	otherFamilyGrace = time.Second
)

// The errors that say that a name has no address.
var (
	ErrBadName   = errors.New("that is no valid DNS name: check its spelling, and give an international one in its xn-- form")
	ErrNoName    = errors.New("DNS knows no such name: give it in full, with its domain")
	ErrNoAddress = errors.New("the name has no address in a family that can be used")
)

var errNotRecursive = errors.New("it has no address for the name, and does not recurse")

// A ServerError means that no server gave a verdict. It tells of the last one asked.
type ServerError struct {
	Server netip.AddrPort
	Err    error
}

func (e *ServerError) Error() string {
	return fmt.Sprintf("DNS server %v failed (%v)", e.Server, e.Err)
}
func (e *ServerError) Unwrap() error { return e.Err }

// Resolver is a stub resolver with no cache.
type Resolver struct {
	// Servers are recursive, and are asked in order. There is at least one.
	Servers []netip.AddrPort
	// IPv4 and IPv6 say which addresses are of use.
	IPv4, IPv6 bool
	// Search is the domains in which to look for a name that has no final dot.
	Search []string
	Dial   Dialer
}

// Lookup returns at least one address of name, or an error that does not
// repeat the name. The families alternate, IPv6 first (RFC 8305, 4).
func (r Resolver) Lookup(ctx context.Context, name string) (addrs []netip.Addr, err error) {
	for _, candidate := range r.candidates(name) {
		found, failure := r.lookUpFull(ctx, candidate)
		failed, isServers := errors.AsType[*ServerError](failure)
		switch {
		case failure == nil:
			return found, nil
		case ctx.Err() != nil, isServers && os.IsTimeout(failed.Err):
			return nil, failure
		case err == nil, isServers, errors.Is(failure, ErrNoAddress): // These say more than that a candidate does not exist.
			err = failure
		}
	}
	return nil, err
}

// candidates returns the full names to try, in the order of resolv.conf(5) with ndots:1.
func (r Resolver) candidates(name string) []string {
	if strings.HasSuffix(name, ".") {
		return []string{name}
	}
	var searched []string
	for _, domain := range r.Search {
		searched = append(searched, name+"."+domain)
	}
	if strings.Contains(name, ".") {
		return append([]string{name}, searched...)
	}
	return append(searched, name)
}

func (r Resolver) lookUpFull(ctx context.Context, name string) ([]netip.Addr, error) {
	encoded, ok := encodeName(name)
	if !ok {
		return nil, ErrBadName
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	var v4, v6 []netip.Addr
	finished, pending := make(chan error, 2), 0
	start := func(kind uint16, addrs *[]netip.Addr) {
		pending++
		go func() {
			found, err := r.ask(ctx, question{encoded, kind})
			*addrs = found
			if len(found) > 0 {
				time.AfterFunc(otherFamilyGrace, cancel)
			}
			finished <- err
		}()
	}
	if r.IPv4 {
		start(typeA, &v4)
	}
	if r.IPv6 {
		start(typeAAAA, &v6)
	}
	var err error
	for range pending {
		err = cmp.Or(err, <-finished)
	}
	if len(v4)+len(v6) == 0 {
		return nil, cmp.Or(err, ErrNoAddress)
	}
	return alternate(v6, v4), nil
}

// ask puts the question to each server until one gives a verdict.
func (r Resolver) ask(ctx context.Context, q question) ([]netip.Addr, error) {
	n := len(r.Servers)
	verdict, failures := Attempts[answer]{
		Count:    rounds * n,
		Try:      func(ctx context.Context, i int) (answer, error) { return r.askServer(ctx, r.Servers[i%n], q) },
		Patience: func(i int) time.Duration { return firstTimeout << (i / n) },
	}.First(ctx)
	switch {
	case failures != nil:
		return nil, cmp.Or[error](ctx.Err(), &ServerError{r.Servers[n-1], failures[len(failures)-1]})
	case verdict.rcode() == rcodeNameError:
		return nil, ErrNoName
	}
	return verdict.addrs, nil
}

// askServer fails unless the server gives a verdict.
func (r Resolver) askServer(ctx context.Context, server netip.AddrPort, q question) (a answer, err error) {
	e := Exchange{Network: "udp", Query: q.query(), MaxDatagram: MaxDatagram}
	e.IsAnswer = func(message []byte) (ok bool) {
		a, ok = answerTo(e.Query, message)
		return ok
	}
	_, err = e.With(ctx, r.Dial, server)
	if err == nil && a.has(flagTruncated) { // RFC 7766, 5
		e.Network = "tcp"
		_, err = e.With(ctx, r.Dial, server)
	}
	switch {
	case err != nil:
	case a.needsRecursion():
		err = errNotRecursive
	case a.rcode() != rcodeSuccess && a.rcode() != rcodeNameError:
		err = fmt.Errorf("it answered %s", cmp.Or(rcodeNames[a.rcode()], "RCODE "+strconv.Itoa(int(a.rcode()))))
	}
	return a, err
}

// needsRecursion reports whether an answer only shows that the server did not
// look further: a referral, or an alias that it did not follow (RFC 1034, 4.3.1).
func (a answer) needsRecursion() bool {
	if a.has(flagRecursionAvailable) || a.rcode() != rcodeSuccess {
		return false
	}
	return len(a.addrs) == 0 && (!a.has(flagAuthoritative) || a.records > 0)
}

func alternate(first, second []netip.Addr) (both []netip.Addr) {
	for ; len(first) > 0; first, second = second, first[1:] {
		both = append(both, first[0])
	}
	return append(both, second...)
}
