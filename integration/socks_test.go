//go:build integration

package integration

import (
	wire "encoding/binary"
	"io"
	"net/netip"
	"strings"
	"testing"

	"golang.org/x/net/dns/dnsmessage"
)

// zone is what the test's DNS server knows. Only the --host-addr addresses
// answer, and big.test is truncated over UDP.
var zone = map[string][]string{
	"web.test.": {"fd77::9", "10.77.0.9", "10.77.0.2"},
	"six.test.": {"fd77::2"},
	"big.test.": {"10.77.0.2"},
}

func answerFromZone(zone map[string][]string, query []byte, overUDP bool) []byte {
	var m dnsmessage.Message
	if m.Unpack(query) != nil || len(m.Questions) != 1 {
		return nil
	}
	q := m.Questions[0]
	addrs, known := zone[q.Name.String()]
	m.Response = true
	if !known {
		m.RCode = dnsmessage.RCodeNameError
	} else if overUDP && q.Name.String() == "big.test." {
		m.Truncated, addrs = true, nil
	}
	header := dnsmessage.ResourceHeader{Name: q.Name, Class: q.Class}
	for _, text := range addrs {
		if a := netip.MustParseAddr(text); a.Is4() && q.Type == dnsmessage.TypeA {
			m.Answers = append(m.Answers, dnsmessage.Resource{Header: header, Body: &dnsmessage.AResource{A: a.As4()}})
		} else if a.Is6() && q.Type == dnsmessage.TypeAAAA {
			m.Answers = append(m.Answers, dnsmessage.Resource{Header: header, Body: &dnsmessage.AAAAResource{AAAA: a.As16()}})
		}
	}
	answer, _ := m.Pack()
	return answer
}

func (h *host) serveZone(address string) {
	h.answerUDP("udp", address, func(query []byte) []byte { return answerFromZone(zone, query, true) })
	tcp := h.Listen(address)
	go func() {
		for {
			c, err := tcp.Accept()
			if err != nil {
				return
			}
			var length uint16
			_ = wire.Read(c, wire.BigEndian, &length)
			query, _ := io.ReadAll(io.LimitReader(c, int64(length)))
			answer := answerFromZone(zone, query, false)
			_, _ = c.Write(append(wire.BigEndian.AppendUint16(nil, uint16(len(answer))), answer...))
			_ = c.Close()
		}
	}()
}

func (h *host) curlBySOCKS(url string, body io.Writer) (string, error) {
	curl := h.Command("curl", "--disable", "--silent", "--show-error", "--fail", "--globoff", "--noproxy", "", "--socks5-hostname", "127.0.0.1:1080", url)
	curl.Stdout = body
	return h.Finish(curl)
}

func TestCurlResolvesAndFetchesThroughSOCKS(t *testing.T) {
	t.Parallel()
	const size = 1 << 20
	h := newHost(t)
	h.servePayload(":8080", size)
	p := h.serve("--link tap:uto0 --socks 1080 --dns fd77::2" + stackFlags + hostFlags)
	p.Await("socks 127.0.0.1:1080")
	h.serveZone(":53")
	for _, name := range []string{"web.test", "six.test", "big.test", "10.77.0.2", "[fd77::2]"} {
		body := newVerifier(size)
		if stderr, err := h.curlBySOCKS("http://"+name+":8080/", body); err != nil {
			t.Errorf("%s: %v\n%s", name, err, stderr)
		}
		body.wantAll(t)
	}
	// The host's own files know this name.
	if stderr, _ := h.curlBySOCKS("http://localhost:8080/", io.Discard); !strings.Contains(stderr, "(4)") {
		t.Errorf("curl said %q, want reply 4", stderr)
	}
	p.Await(`"localhost":8080: DNS knows no such name`)
}

func TestSOCKSWarnsOffLoopbackAndRefusesNamesWithoutDNS(t *testing.T) {
	t.Parallel()
	h := newHost(t)
	p := h.serve("--link tap:uto0 --socks 0.0.0.0:1080" + stackFlags + hostFlags)
	p.Await("warning: --socks 0.0.0.0:1080 has no authentication")
	if stderr, _ := h.curlBySOCKS("http://web.test/", io.Discard); !strings.Contains(stderr, "(8)") {
		t.Errorf("curl said %q, want reply 8", stderr)
	}
	p.Await(`"web.test":80: names need a DNS server: add --dns`)
}

func TestServeWatchesTheHostsGateway(t *testing.T) {
	t.Parallel()
	h := newHost(t)
	h.IP("link add up0 type veth peer name up1")
	h.IP("link set up0 up")
	h.IP("link set up1 up")
	h.IP("addr add 10.88.0.1/24 dev up0")
	h.IP("route add default via 10.88.0.2")
	l := h.Listen("127.0.0.1:8080")
	p := h.serve("--link tap:uto0 --watch" + stackFlags + hostFlags)
	h.connect("10.77.0.1:80", l)
	h.IP("route replace default via 10.88.0.3")
	eventually(t, "the connection has moved", func() bool { return p.onlyConn().LMDR.LocalMoves == 1 })
}
