package link

import (
	"testing"

	"gvisor.dev/gvisor/pkg/tcpip"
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
