//go:build integration

package integration

import (
	"encoding/base64"
	"encoding/hex"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

func (p *process) observed() observed {
	return observed{p.host, []string{"ctl", "--control", p.control}}
}

func TestWireGuardLinkWorksWithTheRestOfServe(t *testing.T) {
	t.Parallel()
	const size = 256 << 10
	n := newInternet(t)
	printed := n.gateway.runAsUser(binary, "wireguard", "add", "phone")
	l := n.addLaptop(3, "laptop.conf")
	laptop4, _ := l.innerAddrs("laptop.conf")
	l.write("laptop.conf", strings.Replace(l.read("laptop.conf"), "[Interface]\n", "[Interface]\nPostUp = touch ran\n", 1))
	gateway := n.gateway.serveAsUser(gatewayFlags + " --forward 9001=" + laptop4 + ":80")
	laptop := l.serveAsUser("--link wireguard:laptop.conf --forward 9001=" + originIPv4 + ":80 --expose 80=8080 --socks 1080 --metrics 9477 --pcap inner.pcap")

	n.origin.servePayload(":80", size)
	l.fetch(size, "http://127.0.0.1:9001/")
	l.servePayload("127.0.0.1:8080", size)
	n.gateway.fetch(size, "http://127.0.0.1:9001/")
	body := newVerifier(size)
	if stderr, err := l.curlBySOCKS("http://server.example/", body); err != nil {
		t.Errorf("through SOCKS: %v\n%s", err, stderr)
	}
	body.wantAll(t)

	laptop.ctl("forward", "add", "9002=["+originIPv6+"]:81")
	download := l.download("127.0.0.1:9002", n.origin.Listen(":81"))
	laptop.ctl("moved")
	wantNewData("after ctl moved", download)
	if conns := laptop.conns(); !slices.ContainsFunc(conns, func(c conn) bool { return c.Remote == "["+originIPv6+"]:81" && c.LMDR.LocalMoves == 1 }) {
		t.Errorf("ctl conns lists %+v, want the download with one move", conns)
	}
	metrics := l.scrape("127.0.0.1:9477")
	if !strings.Contains(metrics, "\nuto_stack_connections_accepted_total 1\n") {
		t.Errorf("the metrics do not count one exposed connection:\n%s", metrics)
	}
	laptop.Await("PostUp")
	printed += metrics
	for _, p := range []*process{laptop, gateway} {
		printed += p.ctl("conns") + p.ctl("conns", "--json") + p.ctl("metrics")
	}
	finishFlows(download)
	for _, p := range []*process{laptop, gateway} {
		p.stop()
		printed += p.Log()
	}

	if exists(filepath.Join(l.home, "ran")) {
		t.Error("PostUp was run")
	}
	captured := l.tshark(filepath.Join(l.home, "inner.pcap"), "http.request || dns.flags.response == 0 || udp.port == 51820", "http.host", "dns.qry.name")
	for _, want := range []string{"127.0.0.1:9001 ", "server.example ", " server.example"} {
		if !slices.Contains(captured, want) || slices.Contains(captured, " ") {
			t.Errorf("the capture has the HTTP hosts and DNS names %q, want %q and no outer packet", captured, want)
		}
	}
	printed += l.read("inner.pcap")
	for _, file := range []string{"gateway.conf", "laptop.conf", "phone.conf"} {
		for _, key := range n.gateway.values(file, "PrivateKey|PresharedKey") {
			raw, err := base64.StdEncoding.DecodeString(key)
			check(t, err)
			for _, form := range []string{key, hex.EncodeToString(raw), string(raw)} {
				if strings.Contains(printed, form[2:len(form)-2]) { // WireGuard changes some bits at the ends
					t.Errorf("a key of %s is in the output", file)
				}
			}
		}
	}
}
