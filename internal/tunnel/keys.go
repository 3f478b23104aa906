package tunnel

import (
	"net/netip"
	"time"

	"golang.zx2c4.com/wireguard/device"
)

// HadKeysSince reports whether a packet that was given to the tunnel at that time has left it.
// wireguard-go holds a packet back until it has a session with the peer (6.4).
func (t *Tunnel) HadKeysSince(at time.Time, to netip.Addr) bool {
	p := owner(*t.peers.Load(), to)
	if p == nil {
		return true
	}
	text, _ := t.device.IpcGet() // It fails only if a string cannot be written to.
	status := parseStatus(text)[p.PublicKey]
	return status == nil || status.handshakeAt.Add(device.RejectAfterTime).After(at)
}
