//go:build integration

package integration

import (
	"io"
	"net"
	"testing"

	"golang.org/x/net/dns/dnsmessage"
)

// serveNoNames answers every query with code, and offers no recursion.
func (h *host) serveNoNames(address string, code dnsmessage.RCode) {
	var udp net.PacketConn
	check(h.t, h.do(func() (err error) { udp, err = net.ListenPacket("udp", address); return err }))
	h.t.Cleanup(func() { _ = udp.Close() })
	go func() {
		for query := make([]byte, 512); ; {
			var m dnsmessage.Message
			n, from, err := udp.ReadFrom(query)
			if err != nil || m.Unpack(query[:n]) != nil {
				return
			}
			m.Response, m.RCode = true, code
			answer, _ := m.Pack()
			_, _ = udp.WriteTo(answer, from)
		}
	}()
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
	p.client.wantLogged("connection was refused")
}
