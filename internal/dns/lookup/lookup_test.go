package lookup

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"golang.org/x/net/dns/dnsmessage"
)

// A server turns an empty answer into the datagrams that it sends.
type server func(answer dnsmessage.Message) []dnsmessage.Message

func silent(dnsmessage.Message) []dnsmessage.Message { return nil }

func failing(code dnsmessage.RCode) server {
	return func(m dnsmessage.Message) []dnsmessage.Message { m.RCode = code; return []dnsmessage.Message{m} }
}

func working(m dnsmessage.Message) []dnsmessage.Message {
	header := dnsmessage.ResourceHeader{Name: m.Questions[0].Name, Class: dnsmessage.ClassINET}
	for i := range byte(2) {
		m.Answers = append(m.Answers,
			dnsmessage.Resource{Header: header, Body: &dnsmessage.AResource{A: [4]byte{10, 0, 0, i + 1}}},
			dnsmessage.Resource{Header: header, Body: &dnsmessage.AAAAResource{AAAA: [16]byte{0xfd, 15: i + 1}}})
	}
	return []dnsmessage.Message{m}
}

func refusingTersely(m dnsmessage.Message) []dnsmessage.Message {
	m.Questions = nil
	return failing(dnsmessage.RCodeRefused)(m)
}

func aliasOnly(m dnsmessage.Message) []dnsmessage.Message {
	m.Authoritative, m.Answers = true, []dnsmessage.Resource{{
		Header: dnsmessage.ResourceHeader{Name: m.Questions[0].Name, Class: dnsmessage.ClassINET},
		Body:   &dnsmessage.CNAMEResource{CNAME: dnsmessage.MustNewName("elsewhere.test.")},
	}}
	return []dnsmessage.Message{m}
}

func empty(recursive, authoritative bool) server {
	return func(m dnsmessage.Message) []dnsmessage.Message {
		m.RecursionAvailable, m.Authoritative = recursive, authoritative
		return []dnsmessage.Message{m}
	}
}

func deafToIPv6(m dnsmessage.Message) []dnsmessage.Message {
	if m.Questions[0].Type == dnsmessage.TypeAAAA {
		return nil
	}
	return working(m)
}

func afterStrays(m dnsmessage.Message) []dnsmessage.Message {
	otherID, otherName := m, m
	otherID.ID++
	otherName.Questions = []dnsmessage.Question{m.Questions[0]}
	otherName.Questions[0].Name = dnsmessage.MustNewName("other.test.")
	return append([]dnsmessage.Message{otherID, otherName}, working(m)...)
}

func slow(delay time.Duration) server {
	return func(m dnsmessage.Message) []dnsmessage.Message { time.Sleep(delay); return working(m) }
}

// resolverOf returns a resolver that has the servers in memory.
func resolverOf(servers ...server) Resolver {
	r := Resolver{IPv4: true, IPv6: true, Dial: func(_ context.Context, _ string, to netip.AddrPort) (net.Conn, error) {
		near, far := net.Pipe()
		go servers[to.Port()].serve(far)
		return near, nil
	}}
	for i := range servers {
		r.Servers = append(r.Servers, netip.AddrPortFrom(netip.IPv6Loopback(), uint16(i)))
	}
	return r
}

func (s server) serve(c net.Conn) {
	var m dnsmessage.Message
	if query, err := (Exchange{MaxDatagram: MaxDatagram}).readDatagram(c); err != nil || m.Unpack(query) != nil {
		return
	}
	m.Response = true
	for _, answer := range s(m) {
		packed, _ := answer.Pack()
		_, _ = c.Write(packed)
	}
}

func TestLookup(t *testing.T) {
	const all = "[fd00::1 10.0.0.1 fd00::2 10.0.0.2]"
	for claim, c := range map[string]struct {
		name    string
		servers []server
		want    string
		after   time.Duration
	}{
		"families alternate":        {"web.test", []server{working}, all, 0},
		"strays are ignored":        {"web.test.", []server{afterStrays}, all, 0},
		"bad servers are passed":    {"web.test", []server{silent, failing(dnsmessage.RCodeRefused), working}, all, 2 * time.Second},
		"a late answer counts":      {"web.test", []server{slow(2500 * time.Millisecond), silent}, all, 2500 * time.Millisecond},
		"so does a very late one":   {"web.test", []server{slow(13 * time.Second)}, all, 13 * time.Second},
		"one family is enough":      {"web.test", []server{deafToIPv6}, "[10.0.0.1 10.0.0.2]", time.Second},
		"no such name is final":     {"web.test", []server{failing(dnsmessage.RCodeNameError), working}, "no such name", 0},
		"an empty answer is final":  {"web.test", []server{empty(true, false), working}, "has no address", 0},
		"so is the zone's own":      {"web.test", []server{empty(false, true), working}, "has no address", 0},
		"a referral is passed":      {"web.test", []server{empty(false, false), working}, all, 0},
		"so is an unfollowed alias": {"web.test", []server{aliasOnly, working}, all, 0},
		"so is a bare refusal":      {"web.test", []server{refusingTersely, working}, all, 0},
		"a referral is explained":   {"web.test", []server{empty(false, false)}, "does not recurse", 0},
		"silence ends":              {"web.test", []server{silent}, "no answer in 8s", 14 * time.Second},
		"a bad name is not sent":    {"web..test", []server{silent}, "no valid DNS name", 0},
	} {
		synctest.Test(t, func(t *testing.T) {
			defer time.Sleep(time.Minute) // for the slow servers to end
			r, began := resolverOf(c.servers...), time.Now()
			if got := fmt.Sprint(r.Lookup(t.Context(), c.name)); !strings.Contains(got, c.want) || time.Since(began) != c.after {
				t.Errorf("%s: got %s after %v, want %s after %v", claim, got, time.Since(began), c.want, c.after)
			}
		})
	}
}

func TestSearchDomainsAreTriedInTheOrderOfResolvConf(t *testing.T) {
	for _, c := range []struct {
		name   string
		server server
		want   string
	}{
		{"web", failing(dnsmessage.RCodeNameError), "web.a.test. web.b.test. web."},
		{"web.x", empty(true, false), "web.x. web.x.a.test. web.x.b.test."},
		{"web.x", refusingTersely, "web.x. web.x.a.test. web.x.b.test."},
		{"web.", failing(dnsmessage.RCodeNameError), "web."},
		{"web", working, "web.a.test."},
		{"web", silent, "web.a.test."},
	} {
		synctest.Test(t, func(t *testing.T) {
			var mu sync.Mutex
			var asked []string
			r := resolverOf(func(m dnsmessage.Message) []dnsmessage.Message {
				mu.Lock()
				defer mu.Unlock()
				asked = append(asked, m.Questions[0].Name.String())
				return c.server(m)
			})
			r.IPv6, r.Search = false, []string{"a.test", "b.test."}
			_, _ = r.Lookup(t.Context(), c.name)
			synctest.Wait()
			if got := strings.Join(slices.Compact(asked), " "); got != c.want {
				t.Errorf("%s: asked for %s, want %s", c.name, got, c.want)
			}
		})
	}
}
