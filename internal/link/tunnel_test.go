package link

import (
	"net/netip"
	"testing"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/header"
	"gvisor.dev/gvisor/pkg/tcpip/stack"
)

func TestOnePeersBacklogNeitherDropsNorDelaysAnothers(t *testing.T) {
	q := newFairQueue(6)
	for _, peer := range []byte("aaaaaaaaabbca") {
		pkt := stack.NewPacketBuffer(stack.PacketBufferOptions{})
		pkt.Hash = uint32(peer)
		q.push(tcpip.AddrFrom4([4]byte{peer}), pkt)
		pkt.DecRef()
	}
	var order []byte
	for pkt := q.pop(); pkt != nil; pkt = q.pop() {
		order = append(order, byte(pkt.Hash))
		pkt.DecRef()
	}
	if string(order) != "abcaba" {
		t.Errorf("the packets left as %s", order)
	}
}

func TestBlockedSourceSendsOnlyWhatDrawsAReset(t *testing.T) {
	blocked := netip.MustParsePrefix("10.0.0.1/32").Contains
	for _, c := range []struct {
		source   byte
		protocol tcpip.TransportProtocolNumber
		flags    header.TCPFlags
		want     bool
	}{
		{1, header.TCPProtocolNumber, header.TCPFlagAck, true},
		{1, header.TCPProtocolNumber, header.TCPFlagSyn, false},
		{1, header.UDPProtocolNumber, 0, false},
		{2, header.TCPProtocolNumber, header.TCPFlagSyn, true},
	} {
		ip := make(header.IPv4, header.IPv4MinimumSize+header.TCPMinimumSize)
		ip.Encode(&header.IPv4Fields{TotalLength: uint16(len(ip)), Protocol: uint8(c.protocol), SrcAddr: tcpip.AddrFrom4([4]byte{10, 0, 0, c.source})})
		header.TCP(ip.Payload()).SetFlags(uint8(c.flags))
		if passes(ip, blocked) != c.want {
			t.Errorf("%+v gives the opposite", c)
		}
	}
}
