//go:build integration

package integration

import (
	"slices"
	"testing"
	"time"

	"golang.org/x/sys/unix"
	"gvisor.dev/gvisor/pkg/tcpip/header"
)

// arpRequest is a frame in which 10.77.0.asker looks for 10.77.0.1.
func arpRequest(tag []byte, asker byte) []byte {
	source := []byte{2, 0, 0, 0, 0, asker}
	request := header.ARP(make([]byte, header.ARPSize))
	request.SetIPv4OverEthernet()
	request.SetOp(header.ARPRequest)
	copy(request.HardwareAddressSender(), source)
	copy(request.ProtocolAddressSender(), []byte{10, 77, 0, asker})
	copy(request.ProtocolAddressTarget(), []byte{10, 77, 0, 1})
	return slices.Concat([]byte(header.EthernetBroadcastAddress), source, tag, []byte{0x08, 0x06}, request)
}

func TestPacketSocketIgnoresOtherVLANs(t *testing.T) {
	t.Parallel()
	h := newHost(t)
	wire := h.openTunTap("uto0", unix.IFF_TAP|unix.IFF_NO_PI)
	h.IP("link set uto0 up")
	h.serve("--link packet:uto0 --addr 10.77.0.1/24")

	const firstAsker, untagged = 10, "untagged"
	frames := []struct {
		name string
		tag  []byte
	}{
		{"VLAN 7", []byte{0x81, 0x00, 0x00, 7}},
		{"VLAN 2048", []byte{0x81, 0x00, 0x08, 0}},
		{"service VLAN 7", []byte{0x88, 0xa8, 0x00, 7}},
		{"VLAN 7 inside VLAN 0", []byte{0x81, 0x00, 0x00, 0, 0x81, 0x00, 0x00, 7}},
		{"VLAN 0", []byte{0x81, 0x00, 0x00, 0}},
		{"VLAN 0 with a priority", []byte{0x81, 0x00, 0xb0, 0}},
		{untagged, nil}, // Last, so that its answer ends the wait.
	}
	for i, frame := range frames {
		_, err := wire.Write(arpRequest(frame.tag, firstAsker+byte(i)))
		check(t, err)
	}
	check(t, wire.SetReadDeadline(time.Now().Add(patience)))
	var answered []string
	for frame := make(header.Ethernet, 2048); !slices.Contains(answered, untagged); {
		_, err := wire.Read(frame)
		check(t, err)
		if reply := header.ARP(frame[header.EthernetMinimumSize:]); frame.Type() == header.ARPProtocolNumber && reply.Op() == header.ARPReply {
			answered = append(answered, frames[reply.ProtocolAddressTarget()[3]-firstAsker].name)
		}
	}
	if want := []string{"VLAN 0", "VLAN 0 with a priority", untagged}; !slices.Equal(answered, want) {
		t.Errorf("the stack answered %q, want %q", answered, want)
	}
}
