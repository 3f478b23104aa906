// Package dns passes the queries of other resolvers on to name servers, and reads resolv.conf.
package dns

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"time"

	"golang.org/x/net/dns/dnsmessage"

	"github.com/uto-stack/uto-stack/internal/dns/lookup"
)

const (
	// headStart is how long a server is asked alone. It is under half of the 5 s that
	// resolvers wait by default, so that a third server can still answer in time.
	headStart = 2 * time.Second
	// Timeout is how long answers count after the last server was asked.
	Timeout = 10 * time.Second
)

var errDeclined = errors.New("it declined the query")

// Query is another resolver's message, with how and from where it came.
type Query struct {
	TCP     bool
	Client  netip.AddrPort
	Message []byte
}

// DialHost is a [lookup.Dialer] on the host's own network.
func DialHost(ctx context.Context, network string, server netip.AddrPort) (net.Conn, error) {
	return new(net.Dialer).DialContext(ctx, network, server.String())
}

// Forward asks one server after another, by the query's transport, and returns the first good
// answer unchanged. A server's failure or refusal is the answer only if no other does better.
// If no server answers, it returns SERVFAIL and the cause. What is no query gets no answer.
func Forward(ctx context.Context, dial lookup.Dialer, servers []netip.AddrPort, q Query) ([]byte, error) {
	asked, ok := parseQuery(q.Message)
	switch {
	case !ok:
		return nil, nil
	case len(servers) == 0:
		return asked.reject(dnsmessage.RCodeServerFailure), errors.New("there is no name server")
	case q.TCP && asked.isTransfer():
		return asked.reject(dnsmessage.RCodeNotImplemented), nil
	}
	exchange := lookup.Exchange{Network: "udp", Query: q.Message, MaxDatagram: asked.largestAnswer(), IsAnswer: asked.isAnsweredBy}
	if q.TCP {
		exchange.Network = "tcp"
	}
	declined := make([][]byte, len(servers))
	answer, failures := lookup.Attempts[[]byte]{
		Count: len(servers),
		Try: func(ctx context.Context, i int) ([]byte, error) {
			answer, err := exchange.With(ctx, dial, servers[i])
			if err == nil && declines(answer) {
				declined[i], err = answer, errDeclined
			}
			return answer, err
		},
		Patience: func(i int) time.Duration {
			if i == len(servers)-1 {
				return Timeout
			}
			return headStart
		},
	}.First(ctx)
	if failures == nil {
		return answer, nil
	}
	for _, answer := range slices.Backward(declined) {
		if answer != nil {
			return answer, nil
		}
	}
	last := len(servers) - 1
	return asked.reject(dnsmessage.RCodeServerFailure), fmt.Errorf("the name server %v failed (%w): check the host's resolv.conf", servers[last], failures[last])
}
