package hostnet

import (
	"errors"
	"net/netip"
	"slices"
	"time"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// trackingTime is how long conntrack keeps a silent TCP connection. By default
// it keeps one with unacknowledged data for 5 minutes, and a half-closed one for
// 1. The kernel counts in 31 bits of ticks, which may be under 25 days.
const trackingTime = 21 * 24 * time.Hour

// Bits of a conntrack entry's status.
const (
	statusConfirmed = 1 << 3
	statusSourceNAT = 1 << 4
)

// addProtection keeps the host from ending a connection that both ends still want.
func (n *NAT) addProtection() {
	u := n.uplink
	policy := expr.CtStatePolicyTimeout{}
	for _, state := range []uint16{
		expr.CtStateTCPESTABLISHED, expr.CtStateTCPRETRANS, expr.CtStateTCPUNACK,
		expr.CtStateTCPFINWAIT, expr.CtStateTCPCLOSEWAIT, expr.CtStateTCPLASTACK,
	} {
		policy[state] = uint32(trackingTime.Seconds())
	}
	timeouts := &nftables.NamedObj{
		Table: n.table, Name: "outages", Type: nftables.ObjTypeCtTimeout,
		Obj: &expr.CtTimeout{L3Proto: unix.NFPROTO_INET, L4Proto: unix.IPPROTO_TCP, Policy: policy},
	}
	n.conn.AddObj(timeouts)
	prerouting := n.hook("prerouting", nftables.ChainTypeFilter, nftables.ChainHookPrerouting, *nftables.ChainPriorityFilter)
	prerouting(u.from(), carries(unix.IPPROTO_TCP), clause{&expr.Objref{Type: int(timeouts.Type), Name: timeouts.Name}})

	// A segment that conntrack finds out of the window is not translated back.
	// The host has no socket for it, and would reset the peer.
	input := n.hook("input", nftables.ChainTypeFilter, nftables.ChainHookInput, *nftables.ChainPriorityFilter)
	invalid := slices.Concat(inState(expr.CtStateBitINVALID), carries(unix.IPPROTO_TCP))
	input(invalid, match(&expr.Socket{Key: expr.SocketKeyWildcard, Register: 1}, expr.CmpOpLte, 1), accept) // any socket matches
	input(invalid, drop)

	// An ICMP "no route" ends a handshake. The host's own handshakes fail that way only at the first SYN.
	output := n.hook("output", nftables.ChainTypeFilter, nftables.ChainHookOutput, *nftables.ChainPriorityFilter)
	typeAndCode := &expr.Payload{DestRegister: 1, Base: expr.PayloadBaseTransportHeader, Len: 2}
	for icmp, noRoute := range map[byte][]byte{unix.IPPROTO_ICMP: {3, 0}, unix.IPPROTO_ICMPV6: {1, 0}} {
		output(u.to(), carries(icmp), match(typeAndCode, expr.CmpOpEq, noRoute...), hasStatus(statusConfirmed), drop)
	}
}

func hasStatus(bit uint32) clause { return hasAny(expr.CtKeySTATUS, bit) }

// forgetConnections deletes the namespace's conntrack entries. They would stay
// for weeks, and let their peers reach the next namespace with that address.
func (u *Uplink) forgetConnections() error {
	var errs []error
	for _, subnet := range u.Subnets {
		family := netlink.InetFamily(protocolOf(subnet.Addr()))
		_, err := netlink.ConntrackDeleteFilters(netlink.ConntrackTable, family, openedFrom(subnet))
		if !errors.Is(err, netlink.ErrDumpInterrupted) {
			errs = append(errs, err)
		}
	}
	return errors.Join(errs...)
}

type openedFrom netip.Prefix

func (subnet openedFrom) MatchConntrackFlow(flow *netlink.ConntrackFlow) bool {
	source, _ := netip.AddrFromSlice(flow.Forward.SrcIP)
	return netip.Prefix(subnet).Contains(source.Unmap())
}
