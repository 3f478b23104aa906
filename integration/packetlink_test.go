//go:build integration

package integration

import (
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

// sharedInterface returns a host whose kernel uses near0 too, and its neighbour.
func sharedInterface(t *testing.T) (h, neighbour *host) {
	h = newHost(t)
	neighbour = h.addRelayNeighbour()
	h.IP("address add fd88::1/64 dev near0 nodad")
	neighbour.IP("address add fd88::2/64 dev far0 nodad")
	return h, neighbour
}

func TestPacketLinkRefusesTheKernelsAddresses(t *testing.T) {
	t.Parallel()
	h, _ := sharedInterface(t)
	h.IP("address add 10.88.0.7/32 dev lo")
	for _, addr := range []string{"10.88.0.1/24", "fd88::1/64", "10.88.0.7/24"} {
		h.wantRefusal(h.Command(binary, "serve", "--link", "packet:near0", "--addr", "10.88.0.3/24", "--addr", addr),
			strings.Split(addr, "/")[0]+" is the kernel's own", "free address")
	}
}

func TestPacketLinkCapturesOnlyTheStacksPacketsAndChangesNothing(t *testing.T) {
	t.Parallel()
	h, neighbour := sharedInterface(t)
	settings := func() string {
		return h.Run("ethtool", "--show-features", "near0") + h.Run("ip", "-details", "link", "show", "near0")
	}
	eventually(t, "the interface is up", func() bool { return strings.Contains(settings(), "state UP") })
	before := settings()
	capture := filepath.Join(t.TempDir(), "packet.pcap")
	h.servePayload(":8080", 1000)
	p := h.serve("--link packet:near0 --addr 10.88.0.3/24 --addr fd88::3/64 --expose 80=8080 --pcap " + capture)
	neighbour.fetch(1000, "http://10.88.0.1:8080/", "http://[fd88::1]:8080/", "http://10.88.0.3/", "http://[fd88::3]/")
	p.stop()

	got := h.tshark(capture, "arp.opcode == 1 || icmpv6.type == 135 || tcp.flags == 2",
		"arp.dst.proto_ipv4", "icmpv6.nd.ns.target_address", "tcp.dstport")
	for i := range got {
		got[i] = strings.TrimSpace(got[i])
	}
	for text, want := range map[string]bool{"10.88.0.3": true, "fd88::3": true, "80": true, "10.88.0.1": false, "fd88::1": false, "8080": false} {
		if slices.Contains(got, text) != want {
			t.Errorf("the capture asks for %q; want %s there: %v", got, text, want)
		}
	}
	if after := settings(); after != before {
		t.Errorf("the interface was\n%s\nand is\n%s", before, after)
	}
}
