package link

import (
	"gvisor.dev/gvisor/pkg/tcpip/stack"

	"github.com/uto-stack/uto-stack/internal/tunnel"
	"github.com/uto-stack/uto-stack/internal/tunnel/share"
)

// sharedDevice is the device of a link that is one of a tunnel's users.
type sharedDevice struct {
	queuedDevice
	attachment *share.Attachment
}

// OpenShared opens a link into a tunnel that has other users too, and which outlives it.
// Its stack must take its ephemeral ports from firstPort to lastPort.
func OpenShared(inside *share.Inside, mtu int, report func(tunnel.Change)) (l *Link, firstPort, lastPort uint16, err error) {
	l = newLink(Spec{Kind: WireGuard}, nil)
	d := &sharedDevice{queuedDevice: l.newQueuedDevice(mtu, Options{})}
	l.device = d
	d.attachment, err = inside.Attach(d, false, report)
	if err != nil {
		return nil, 0, 0, err
	}
	return l, d.attachment.FirstPort, d.attachment.LastPort, nil
}

func (d *sharedDevice) send(pkt *stack.PacketBuffer) error {
	defer d.attachment.Ready()
	return d.queuedDevice.send(pkt)
}

func (d *sharedDevice) close() error {
	d.attachment.Detach()
	return nil
}
