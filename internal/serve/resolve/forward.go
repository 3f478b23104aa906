// Package resolve passes the queries of other resolvers on to the host's name servers.
package resolve

import (
	"context"
	"errors"
	"fmt"
	"math"
	"net"
	"net/netip"
	"time"

	"golang.org/x/net/dns/dnsmessage"

	"github.com/uto-stack/uto-stack/internal/basestack/lookup"
)

const (
	// firstTimeout is under half of what resolvers wait by default, and lastTimeout is twice that wait.
	firstTimeout = 2 * time.Second
	lastTimeout  = 10 * time.Second
)

var errDeclined = errors.New("it declined the query")

// InTurn tries one server after another, until one succeeds. All but the last get
// little time, so that the next can answer before the client gives up.
func InTurn(ctx context.Context, servers []netip.AddrPort, try func(context.Context, netip.AddrPort) error) error {
	failure := errors.New("there is no name server")
	for i, server := range servers {
		timeout := firstTimeout
		if i == len(servers)-1 {
			timeout = lastTimeout
		}
		ctx, cancel := context.WithTimeout(ctx, timeout)
		err := try(ctx, server)
		if cancel(); err == nil {
			return nil
		}
		failure = fmt.Errorf("the name server %v failed (%w): check the host's resolv.conf", server, err)
	}
	return failure
}

// Forward sends another resolver's query from the host, over UDP, and returns the
// answer unchanged. A server's failure or refusal is the answer only if no other does better.
func Forward(ctx context.Context, servers []netip.AddrPort, query []byte) (answer []byte, err error) {
	err = InTurn(ctx, servers, func(ctx context.Context, server netip.AddrPort) error {
		c, err := new(net.Dialer).DialContext(ctx, "udp", server.String())
		if err != nil {
			return err
		}
		defer c.Close()
		defer context.AfterFunc(ctx, func() { _ = c.SetDeadline(time.Now()) })()
		if _, err := c.Write(query); err != nil {
			return err
		}
		buffer := make([]byte, largestAnswer(query))
		n, err := c.Read(buffer)
		if err != nil {
			return err
		}
		if answer = buffer[:n]; declines(answer) {
			return errDeclined
		}
		return nil
	})
	if answer != nil {
		return answer, nil
	}
	return nil, err
}

// largestAnswer allows for the size that the query announces (RFC 6891, 6.2.3).
func largestAnswer(query []byte) int {
	var message dnsmessage.Message
	if message.Unpack(query) != nil {
		return math.MaxUint16
	}
	for _, record := range message.Additionals {
		if record.Header.Type == dnsmessage.TypeOPT {
			return max(int(record.Header.Class), lookup.MaxDatagram)
		}
	}
	return lookup.MaxDatagram
}

func declines(answer []byte) bool {
	header, err := new(dnsmessage.Parser).Start(answer)
	return err == nil && header.Response &&
		(header.RCode == dnsmessage.RCodeServerFailure || header.RCode == dnsmessage.RCodeRefused || header.RCode == dnsmessage.RCodeNotImplemented)
}

// ServerFailure returns the answer SERVFAIL, or nil if query is none.
func ServerFailure(query []byte) []byte {
	var parser dnsmessage.Parser
	asked, err := parser.Start(query)
	if err != nil || asked.Response {
		return nil
	}
	questions, _ := parser.AllQuestions() // An answer may leave them out.
	answer := dnsmessage.Message{Questions: questions, Header: dnsmessage.Header{
		ID: asked.ID, Response: true, OpCode: asked.OpCode, RecursionDesired: asked.RecursionDesired,
		RecursionAvailable: true, RCode: dnsmessage.RCodeServerFailure,
	}}
	packed, _ := answer.Pack()
	return packed
}
