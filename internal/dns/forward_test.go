package dns

import (
	"context"
	"net"
	"net/netip"
	"slices"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"golang.org/x/net/dns/dnsmessage"

	"github.com/uto-stack/uto-stack/internal/checks/fuzz"
	"github.com/uto-stack/uto-stack/internal/checks/must"
	"github.com/uto-stack/uto-stack/internal/dns/lookup"
)

// newQuery returns a query with EDNS, the DO bit and a cookie.
func newQuery(id uint16, kind dnsmessage.Type) []byte {
	opt := dnsmessage.Resource{Body: &dnsmessage.OPTResource{Options: []dnsmessage.Option{{Code: 10, Data: []byte("a cookie")}}}}
	must.Do(opt.Header.SetEDNS0(1232, 0, true))
	return must.Get((&dnsmessage.Message{
		Header:      dnsmessage.Header{ID: id, RecursionDesired: true},
		Questions:   []dnsmessage.Question{{Name: dnsmessage.MustNewName("web.test."), Type: kind, Class: dnsmessage.ClassINET}},
		Additionals: []dnsmessage.Resource{opt},
	}).Pack())
}

func unpack(t *testing.T, message []byte) (m dnsmessage.Message) {
	t.Helper()
	must.Succeed(t, m.Unpack(message))
	return m
}

// A server sends a message with another ID at once, and its answer after a delay.
type server struct {
	delay time.Duration
	code  dnsmessage.RCode
}

var down, silent = server{delay: -1}, server{delay: time.Hour}

func (s server) dial(ctx context.Context, network string) (net.Conn, error) {
	if s == down {
		return nil, syscall.ECONNREFUSED
	}
	near, far := net.Pipe()
	send := func(header dnsmessage.Header) {
		message := must.Get((&dnsmessage.Message{Header: header}).Pack())
		if network == "tcp" {
			message = lookup.Frame(message)
		}
		_, _ = far.Write(message)
	}
	go func() {
		_, _ = far.Read(make([]byte, 512))
		send(dnsmessage.Header{ID: 8, Response: true, RCode: dnsmessage.RCodeFormatError})
		select {
		case <-time.After(s.delay):
			send(dnsmessage.Header{ID: 7, Response: true, RCode: s.code})
		case <-ctx.Done():
		}
	}()
	return near, nil
}

func TestTheFirstGoodAnswerCounts(t *testing.T) {
	const s, late = time.Second, 2500 * time.Millisecond
	const good, noName, failure, refusal = dnsmessage.RCodeSuccess, dnsmessage.RCodeNameError, dnsmessage.RCodeServerFailure, dnsmessage.RCodeRefused
	for claim, c := range map[string]struct {
		servers []server
		want    server
	}{
		"a late one, beside a server that is down": {[]server{{late, good}, down}, server{late, good}},
		"a late one, beside a silent server":       {[]server{{11 * s, good}, silent}, server{11 * s, good}},
		"a late one, after another's refusal":      {[]server{{late, good}, {0, refusal}}, server{late, good}},
		"a later server's, if it is quicker":       {[]server{{late, noName}, {0, good}}, server{2 * s, good}},
		"bad servers are passed":                   {[]server{silent, down, {0, failure}, {0, good}}, server{2 * s, good}},
		"no such name is final":                    {[]server{{0, noName}, {0, good}}, server{0, noName}},
		"a refusal is better than nothing":         {[]server{{0, failure}, {0, refusal}, down}, server{0, refusal}},
		"silence ends":                             {[]server{silent, silent}, server{12 * s, failure}},
		"no server":                                {nil, server{0, failure}},
	} {
		var addresses []netip.AddrPort
		for i := range c.servers {
			addresses = append(addresses, netip.AddrPortFrom(netip.IPv6Loopback(), uint16(i)))
		}
		dial := func(ctx context.Context, network string, to netip.AddrPort) (net.Conn, error) {
			return c.servers[to.Port()].dial(ctx, network)
		}
		for _, tcp := range []bool{false, true} {
			synctest.Test(t, func(t *testing.T) {
				began := time.Now()
				answer, err := Forward(t.Context(), dial, addresses, Query{TCP: tcp, Message: newQuery(7, dnsmessage.TypeA)})
				if got := (server{time.Since(began), unpack(t, answer).RCode}); got != c.want || (err != nil) != (got.code == failure) {
					t.Errorf("%s, TCP %t: got %v and %v, want %v", claim, tcp, got, err, c.want)
				}
			})
		}
	}
}

func TestServerFailureHasTheQuestionAndAnOPTRecord(t *testing.T) {
	m := unpack(t, ServerFailure(newQuery(7, dnsmessage.TypeA)))
	if m.ID != 7 || m.RCode != dnsmessage.RCodeServerFailure || len(m.Questions) != 1 || len(m.Additionals) != 1 {
		t.Fatal(m.GoString())
	}
	if opt := m.Additionals[0].Header; opt.Type != dnsmessage.TypeOPT || opt.Class != 1232 || !opt.DNSSECAllowed() || opt.Length != 0 {
		t.Errorf("got %s, want the query's size and DO bit, and no option", opt.GoString())
	}
}

func TestZoneTransferIsRejected(t *testing.T) {
	answer, _ := Forward(t.Context(), nil, []netip.AddrPort{LocalServer}, Query{TCP: true, Message: newQuery(7, dnsmessage.TypeAXFR)})
	if code := unpack(t, answer).RCode; code != dnsmessage.RCodeNotImplemented {
		t.Errorf("got %v", code)
	}
}

func FuzzServerFailure(f *testing.F) {
	fuzz.Run(f, func(t *testing.T, query []byte) {
		answer := ServerFailure(query)
		if isQuery := len(query) >= 12 && query[2]&0x80 == 0; isQuery != (answer != nil) {
			t.Fatalf("the answer is %q", answer)
		}
		if answer == nil {
			return
		}
		got := unpack(t, answer)
		if ServerFailure(answer) != nil {
			t.Error("the answer is answered too, so two forwarders could keep each other busy")
		}
		var asked dnsmessage.Message
		if asked.Unpack(query) != nil {
			return
		}
		hasOPT := slices.ContainsFunc(asked.Additionals, func(r dnsmessage.Resource) bool { return r.Header.Type == dnsmessage.TypeOPT })
		if got.ID != asked.ID || !slices.Equal(got.Questions, asked.Questions[:min(1, len(asked.Questions))]) || len(got.Additionals) > 0 && !hasOPT {
			t.Errorf("%s is the answer to %s", got.GoString(), asked.GoString())
		}
	}, newQuery(7, dnsmessage.TypeA), make([]byte, 12))
}
