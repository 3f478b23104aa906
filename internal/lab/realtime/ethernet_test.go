package realtime

import (
	"bytes"
	"net"
	"testing"

	"gvisor.dev/gvisor/pkg/tcpip/header"
)

func TestOnlyUnicastIPCrossesThePath(t *testing.T) {
	host, everyone := net.HardwareAddr{2, 0, 0, 0, 0, 1}, net.HardwareAddr(header.EthernetBroadcastAddress)
	ipv4 := []byte{0x45, 19: 0}
	icmpv6 := func(kind header.ICMPv6Type) []byte {
		return []byte{0x60, 6: byte(header.ICMPv6ProtocolNumber), header.IPv6MinimumSize: byte(kind)}
	}
	ping := icmpv6(header.ICMPv6EchoRequest)
	for name, c := range map[string]struct{ frame, want []byte }{
		"IPv4":          {enframe(ipv4, host, host), ipv4},
		"IPv6":          {enframe(ping, host, host), ping},
		"broadcast":     {frame: enframe(ipv4, host, everyone)},
		"advertisement": {frame: enframe(icmpv6(header.ICMPv6NeighborAdvert), host, host)},
		"ARP":           {frame: []byte{2, 12: 0x08, 0x06, 41: 0}},
		"runt":          {frame: []byte{2}},
	} {
		if got, crosses := deframe(c.frame); crosses != (c.want != nil) || crosses && !bytes.Equal(got, c.want) {
			t.Errorf("%s: got % x, crosses = %t; want % x", name, got, crosses, c.want)
		}
	}
}
