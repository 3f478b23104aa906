package sim

import (
	"errors"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/transport/tcp"

	"github.com/uto-stack/uto-stack/fork/bridge"
)

// SocketConfig is the part of a [HostConfig] that one socket can have for
// itself. It needs the patched gVisor.
type SocketConfig struct {
	TCP bridge.Settings
	// CC names the congestion control. Empty means the default.
	CC string
	// SendBuffer, unless zero, is its fixed size, in bytes.
	SendBuffer int
}

// Tune replaces the host's settings for one end. Call it before [Conn.Connect].
func (c *Conn) Tune(config SocketConfig) error { return c.host.tune(c.Endpoint, config) }

// Tune replaces the host's settings for the connections that come later.
func (l *Listener) Tune(config SocketConfig) error { return l.host.tune(l.Endpoint, config) }

func (h *Host) tune(ep tcpip.Endpoint, c SocketConfig) error {
	if socket := ep.(bridge.Endpoint); socket.Extensions() != c.TCP {
		if err := socket.SetExtensions(c.TCP); err != nil {
			return err
		}
	}
	if c.SendBuffer != 0 {
		ep.SocketOptions().SetSendBufferSize(int64(c.SendBuffer), true)
	}
	return h.setAlgorithm(ep, tcpip.CongestionControlOption(bridge.Config{TCP: c.TCP, CongestionControl: c.CC}.Algorithm()))
}

func (h *Host) setAlgorithm(ep tcpip.Endpoint, name tcpip.CongestionControlOption) error {
	var running tcpip.CongestionControlOption
	if err := ep.GetSockOpt(&running); err != nil || running == name {
		return failure("read the congestion control", err)
	}
	// A stack lets a socket choose BBR only while its default is not stock TCP.
	protocol := h.Stack.TransportProtocolInstance(tcp.ProtocolNumber).(bridge.Protocol)
	defaults := protocol.Extensions()
	if err := protocol.SetExtensions(bridge.Settings{}); err != nil {
		return err
	}
	refused := ep.SetSockOpt(&name)
	return errors.Join(protocol.SetExtensions(defaults), failure("choose the congestion control", refused))
}
