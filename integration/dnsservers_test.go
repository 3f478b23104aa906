//go:build integration

package integration

import (
	"io"
	"testing"

	"golang.org/x/net/dns/dnsmessage"
)

// serveNoNames answers every query with code, and offers no recursion.
func (h *host) serveNoNames(address string, code dnsmessage.RCode) {
	h.answerUDP("udp", address, func(query []byte) []byte {
		var m dnsmessage.Message
		if m.Unpack(query) != nil {
			return nil
		}
		m.Response, m.RCode = true, code
		answer, _ := m.Pack()
		return answer
	})
}

func TestNextDNSServerIsAskedWhenOneRefusesOrDoesNotRecurse(t *testing.T) {
	t.Parallel()
	h := newHost(t)
	h.servePayload(":8080", 1000)
	h.serveNoNames(":5301", dnsmessage.RCodeRefused)
	h.serveNoNames(":5302", dnsmessage.RCodeSuccess)
	h.serveZone(":53")
	h.serve("--link tap:uto0 --socks 1080 --dns 10.77.0.2:5300 --dns 10.77.0.2:5301 --dns 10.77.0.2:5302 --dns fd77::2" + stackFlags + hostFlags)
	if stderr, err := h.curlBySOCKS("http://six.test:8080/", io.Discard); err != nil {
		t.Errorf("%v\n%s", err, stderr)
	}
}

func TestClosedDNSPortIsNotWaitedFor(t *testing.T) {
	t.Parallel()
	p := newPair(t, "--socks 1080 --dns "+serverIP, "")
	_, _ = p.curlBySOCKS("http://web.test/", io.Discard)
	p.client.Await("connection refused")
}
