package sim

import (
	"fmt"
	"net/netip"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/link/ethernet"
	gstack "gvisor.dev/gvisor/pkg/tcpip/stack"

	"github.com/uto-stack/uto-stack/internal/basestack"
)

// Replug moves the host's end of the path to a new interface, which gets the
// same addresses and all the routes. The old interface stays up, but what is
// sent on it goes nowhere.
func (h *Host) Replug() error {
	old := h.NIC
	card := &nic{address: h.nic.address, gso: h.nic.gso, mtu: h.nic.MTU()}
	var link gstack.LinkEndpoint = card
	if h.net.config.Ethernet {
		link = ethernet.New(card)
	}
	own := h.Address()
	addr, _ := netip.AddrFromSlice(own.AsSlice())
	id, err := basestack.AddNIC(h.Stack, basestack.NIC{
		Name: fmt.Sprint("sim", old), Endpoint: link, Addrs: []netip.Prefix{netip.PrefixFrom(addr, addr.BitLen()-8)},
	})
	if err != nil {
		return err
	}
	h.Stack.RemoveRoutes(func(r tcpip.Route) bool { return r.NIC == old })
	h.nic, h.NIC = card, id
	return nil
}

// Address returns the host's IP address.
func (h *Host) Address() tcpip.Address { return h.net.address(h.side) }
