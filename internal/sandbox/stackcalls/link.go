package stackcalls

import (
	"errors"
	"net/netip"
)

// Link is the value of uto-runsc's --uto-link, as JSON: the sandbox's only interface.
type Link struct {
	// FD is an inherited socket. Each of its messages is a virtio header and one IP packet.
	FD            int
	Name          string
	MTU           int
	Addrs, Routes []netip.Prefix
	// Ports are zero if the sandbox has the addresses to itself.
	Ports Ports
}

// Ports bound a stack's ephemeral ports.
type Ports struct{ First, Last uint16 }

// SetPorts is called before the program starts.
func (l *Launcher) SetPorts(ports *Ports, _ *struct{}) error {
	if err := l.stack.SetPortRange(ports.First, ports.Last); err != nil {
		return errors.New(err.String())
	}
	return nil
}
