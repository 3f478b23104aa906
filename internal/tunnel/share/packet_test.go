package share

import (
	"slices"
	"testing"

	"gvisor.dev/gvisor/pkg/tcpip/header"

	"github.com/uto-stack/uto-stack/internal/checks/fuzz"
)

func FuzzParse(f *testing.F) {
	v4 := func(protocol byte) []byte { return []byte{0x45, 9: protocol, header.IPv4MinimumSize - 1: 0} }
	v6 := func(next byte) []byte { return []byte{0x60, 6: next, header.IPv6MinimumSize - 1: 0} }
	ports := []byte{0, 1, 0, 2, header.TCPMinimumSize - 1: 0}
	const icmp4, tcp, udp, fragment, icmp6, options = 1, 6, 17, 44, 58, 60
	fuzz.Run(f, func(t *testing.T, packet []byte) {
		in, out := parse(packet, incoming), parse(packet, outgoing)
		if in.kind != out.kind || in.kind == laterFragment && in.port != 0 {
			t.Errorf("it is %+v coming in, and %+v going out", in, out)
		}
	},
		slices.Concat(v4(tcp), ports),
		slices.Concat(v4(icmp4), []byte{byte(header.ICMPv4DstUnreachable), 7: 0}, v4(udp), ports),
		slices.Concat(v6(options), []byte{fragment, 7: 0}, []byte{udp, 7: 1}, ports),
		slices.Concat(v6(icmp6), []byte{byte(header.ICMPv6PacketTooBig), 7: 0}, v6(tcp), ports))
}
