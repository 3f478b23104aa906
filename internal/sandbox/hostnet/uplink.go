// Package hostnet connects a network namespace to all that the host reaches.
// Packets are routed and translated, never relayed, so the options of a TCP
// segment arrive at the far end.
package hostnet

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/google/nftables"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/uto-stack/uto-stack/internal/netns"
)

// namePrefix starts the name of every uplink's interface and table.
const namePrefix = "uto-sb"

// Uplink is a plan of changes to the host. Saved before Connect, it lets
// another process undo them.
type Uplink struct {
	Name string
	// Subnets has one for each family. The host takes the first address, and
	// the namespace the second.
	Subnets    []netip.Prefix
	Forwarding []Forwarding
	// Warnings tell of the host's firewall rules that may surprise the user.
	Warnings []string `json:"-"`

	// owner is the only connection that can change the uplink's table.
	owner     *nftables.Conn
	relay     *DNSRelay
	suspended bool
}

// Plan chooses an uplink that fits beside the host's others. The id has at
// most 9 characters.
func Plan(id string, others []*Uplink) (*Uplink, error) {
	routes, err := netlink.RouteListFiltered(netlink.FAMILY_ALL, &netlink.Route{}, netlink.RT_FILTER_TABLE)
	if err != nil {
		return nil, fmt.Errorf("cannot list the host's routes: %w", err)
	}
	var taken []netip.Prefix
	for _, route := range routes {
		if prefix, err := netip.ParsePrefix(route.Dst.String()); err == nil {
			taken = append(taken, prefix)
		}
	}
	var inherited []Forwarding
	for _, other := range others {
		taken, inherited = append(taken, other.Subnets...), append(inherited, other.Forwarding...)
	}

	u := &Uplink{Name: namePrefix + id}
	for _, family := range hostFamilies() {
		subnet, err := family.freeSubnet(taken)
		if err != nil {
			return nil, err
		}
		u.Subnets = append(u.Subnets, subnet)
		// Only the first uplink saw the host's own settings.
		if i := slices.IndexFunc(inherited, func(f Forwarding) bool { return f.Family == family }); i >= 0 {
			u.Forwarding = append(u.Forwarding, inherited[i])
			continue
		}
		forwarding, err := planForwarding(family)
		if err != nil {
			return nil, err
		}
		u.Forwarding = append(u.Forwarding, forwarding)
	}
	for _, f := range inherited { // of a family that the host has lost since
		if !u.forwards(f.Family) {
			u.Forwarding = append(u.Forwarding, f)
		}
	}
	found, err := u.checkFirewall()
	if err := errors.Join(found.refusal, err); err != nil {
		return nil, err
	}
	u.Warnings = found.warnings
	return u, nil
}

// Gateway is the host's IPv4 address on the uplink.
func (u *Uplink) Gateway() netip.Addr { return u.Subnets[0].Addr().Next() }

// Connect makes the changes. The descriptor is that of the namespace. DNS
// queries to the gateway go to the relay's ports, unless the relay is nil.
func (u *Uplink) Connect(inside *netns.Namespace, descriptor int, dns *DNSRelay) error {
	const peer = "eth0"
	veth := &netlink.Veth{LinkAttrs: netlink.NewLinkAttrs(), PeerName: peer, PeerNamespace: netlink.NsFd(descriptor)}
	veth.Name = u.Name
	if err := netlink.LinkAdd(veth); err != nil {
		return fmt.Errorf("cannot make a veth pair: %w", err)
	}
	if err := u.configureHost(veth); err != nil {
		return fmt.Errorf("cannot configure %s: %w", u.Name, err)
	}
	if err := inside.Do(func() error { return u.configureInside(peer) }); err != nil {
		return fmt.Errorf("cannot configure the sandbox's %s: %w", peer, err)
	}
	if dns != nil {
		if err := dns.listen(u.Gateway()); err != nil {
			return fmt.Errorf("cannot relay DNS: %w", err)
		}
		u.relay = dns
	}
	if err := errors.Join(u.addTable(), u.keepGuard()); err != nil {
		return fmt.Errorf("cannot add an nftables table: %w", err)
	}
	if err := u.openFirewall(); err != nil {
		return fmt.Errorf("cannot add firewall rules: %w", err)
	}
	for _, forwarding := range u.Forwarding {
		if err := forwarding.enable(); err != nil {
			return fmt.Errorf("cannot turn on forwarding: %w", err)
		}
	}
	return addRules(u.ownRules())
}

func (u *Uplink) configureHost(link netlink.Link) error {
	for _, subnet := range u.Subnets {
		if subnet.Addr().Is6() {
			// Neighbour discovery needs a link-local address, and the kernel's
			// own is tentative for the first second or two.
			if err := errors.Join(allowIPv6(u.Name), netns.AddAddress(link, netip.MustParsePrefix("fe80::1/64"))); err != nil {
				return err
			}
		}
		if err := netns.AddAddress(link, netip.PrefixFrom(subnet.Addr().Next(), subnet.Bits())); err != nil {
			return err
		}
	}
	return errors.Join(write(Setting{ipv4.parameter(u.Name, "forwarding"), "1"}), netlink.LinkSetUp(link))
}

func (u *Uplink) configureInside(name string) error {
	link, err := netlink.LinkByName(name)
	if err != nil {
		return err
	}
	if err := netlink.LinkSetUp(link); err != nil {
		return err
	}
	for _, subnet := range u.Subnets {
		gateway := subnet.Addr().Next()
		if err := netns.AddAddress(link, netip.PrefixFrom(gateway.Next(), subnet.Bits())); err != nil {
			return err
		}
		if err := netlink.RouteAdd(&netlink.Route{LinkIndex: link.Attrs().Index, Gw: gateway.AsSlice()}); err != nil {
			return err
		}
	}
	return nil
}

// Remove undoes as much of Connect as was done, and puts back the forwarding
// that none of the others needs. After a failure, u holds what is left to undo.
func (u *Uplink) Remove(others []*Uplink) error {
	var errs []error
	for _, forwarding := range u.Forwarding {
		if !slices.ContainsFunc(others, func(other *Uplink) bool { return other.forwards(forwarding.Family) }) {
			errs = append(errs, forwarding.restore())
		}
	}
	if errors.Join(errs...) == nil { // else forwarding may be on still
		errs = append(errs, u.deleteGuard())
	}
	if link, err := netlink.LinkByName(u.Name); err == nil {
		if err := netlink.LinkDel(link); !errors.Is(err, unix.ENODEV) { // it also goes with its namespace
			errs = append(errs, err)
		}
	}
	errs = append(errs, u.deleteSourceRules(), deleteRules(u.ownRules()))
	if errors.Join(errs...) == nil {
		u.Forwarding = nil
	}
	return errors.Join(append(errs, u.forgetConnections(), u.closeFirewall(), u.deleteTable())...)
}

func (u *Uplink) forwards(family Family) bool {
	return slices.ContainsFunc(u.Forwarding, func(f Forwarding) bool { return f.Family == family })
}
