package sim

import (
	"slices"

	"gvisor.dev/gvisor/pkg/tcpip/header"

	"github.com/uto-stack/uto-stack/internal/lab/toobig"
)

// framedTooBig is [toobig.Message] for a link that carries Ethernet frames.
func framedTooBig(frame []byte, mtu int) []byte {
	message := toobig.Message(frame[header.EthernetMinimumSize:], mtu)
	if message == nil {
		return nil
	}
	refused, back := header.Ethernet(frame), make(header.Ethernet, header.EthernetMinimumSize)
	back.Encode(&header.EthernetFields{SrcAddr: refused.DestinationAddress(), DstAddr: refused.SourceAddress(), Type: refused.Type()})
	return slices.Concat(back, message)
}
