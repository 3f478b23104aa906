//go:build integration

package integration

import (
	"io"
	"net/netip"
	"regexp"
	"strings"
	"testing"
)

func TestRunAndServeGiveAFileTheSameRoutesAndNames(t *testing.T) {
	t.Parallel()
	runscBinary(t)
	n := newInternet(t)
	n.origin.servePayload(":80", 1)
	n.gateway.serveAsUser(gatewayFlags)
	l := n.addLaptop(3, "laptop.conf")
	own, _ := l.innerAddrs("laptop.conf")
	gateway := l.values("laptop.conf", "DNS")[0]
	l.write("laptop.conf", regexp.MustCompile(`AllowedIPs.*`).ReplaceAllString(
		strings.Replace(l.read("laptop.conf"), "DNS = ", "DNS = other.test, example, ", 1), "AllowedIPs = "+gateway+", "+originIPv4+", "+originIPv6))
	onLink := netip.MustParseAddr(own).Next().String()

	got := l.runAsUser(binary, "run", "--wireguard", "laptop.conf", "--", hostPython, "-c", `
import errno, socket, sys
for host in sys.argv[1:]:
    print(errno.errorcode.get(socket.socket().connect_ex((host, 80))), end=" ")`, "server", own, onLink, gatewayIPv4)
	if want := "None ECONNREFUSED ENETUNREACH ENETUNREACH "; got != want {
		t.Errorf("under run: got %q, want %q", got, want)
	}

	l.serveAsUser("--link wireguard:laptop.conf --socks 1080")
	// curl ends its message with the code of RFC 1928, 6.
	for host, want := range map[string]string{"server": "", own: "(5)\n", onLink: "(3)\n", gatewayIPv4: "(3)\n"} {
		if stderr, err := l.curlBySOCKS("http://"+host+"/", io.Discard); !strings.HasSuffix(stderr, want) || (err == nil) != (want == "") {
			t.Errorf("under serve, %s: got %v and %q, want %q", host, err, stderr, want)
		}
	}
}
