package hostnet

import (
	"encoding/binary"
	"errors"
	"net/netip"
	"reflect"
	"slices"

	"github.com/google/nftables/expr"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// A host with several uplinks may route by source, as in "ip rule add from
// 192.0.2.1 lookup 7". A namespace's packet is routed before it is translated,
// so a mark stands in for its address, and a copy of the rule matches that.
const (
	markShift = 24 // the top byte, which few others use
	markMask  = uint32(0xff << markShift)
	firstMark = 0x80
	maxMarks  = 0x100 - firstMark
)

// sourceRules are the copies for one of the host's addresses.
type sourceRules struct {
	address netip.Addr
	mark    uint32
	rules   []netlink.Rule
}

// routesBySource reports whether a rule picks a table for the host's own, unmarked packets by their source.
func routesBySource(r netlink.Rule) bool {
	return r.Src != nil && r.Table != 0 && !r.Invert && r.Mask == nil && r.OifName == "" && (r.IifName == "" || r.IifName == "lo")
}

func (u *Uplink) readSourceRules() (all []sourceRules, err error) {
	for _, subnet := range u.Subnets {
		family := int(protocolOf(subnet.Addr()))
		rules, err := listRules(family)
		if err != nil {
			return nil, err
		}
		rules = slices.DeleteFunc(rules, func(r netlink.Rule) bool { return !routesBySource(r) })
		if len(rules) == 0 {
			continue
		}
		addresses, err := netlink.AddrList(nil, family)
		if err != nil {
			return nil, err
		}
		for _, a := range addresses {
			address, _ := netip.AddrFromSlice(a.IP)
			s := sourceRules{address: address.Unmap(), mark: uint32(firstMark+len(all)) << markShift}
			for _, r := range rules {
				if mask := markMask; r.Src.Contains(a.IP) {
					r.Src, r.IifName, r.Mark, r.Mask = nil, u.Name, s.mark, &mask
					r.Protocol = unix.RTPROT_KERNEL // which systemd-networkd leaves alone
					s.rules = append(s.rules, r)
				}
			}
			if len(s.rules) > 0 && len(all) < maxMarks {
				all = append(all, s)
			}
		}
	}
	return all, nil
}

func (n *NAT) updateSourceRules() error {
	all, err := n.uplink.readSourceRules()
	if err != nil || reflect.DeepEqual(all, n.sourceRules) {
		return err
	}
	errs := []error{n.uplink.deleteSourceRules()}
	n.conn.FlushChain(n.marks)
	for _, s := range all {
		// The kernel reads one byte of the direction, and package nftables sends four.
		const reply = 1 << 24
		n.addRule(n.marks, match(meta(expr.MetaKeyNFPROTO), expr.CmpOpEq, protocolOf(s.address)),
			match(&expr.Ct{Key: expr.CtKeyDST, Direction: reply, Register: 1}, expr.CmpOpEq, s.address.AsSlice()...),
			clause{
				meta(expr.MetaKeyMARK),
				&expr.Bitwise{
					SourceRegister: 1, DestRegister: 1, Len: 4,
					Mask: binary.NativeEndian.AppendUint32(nil, ^markMask), Xor: binary.NativeEndian.AppendUint32(nil, s.mark),
				},
				&expr.Meta{Key: expr.MetaKeyMARK, SourceRegister: true, Register: 1},
			})
		for _, rule := range s.rules {
			if err := netlink.RuleAdd(&rule); !errors.Is(err, unix.EEXIST) {
				errs = append(errs, err)
			}
		}
	}
	n.sourceRules = all // after a failure too, as each attempt announces a change
	return errors.Join(append(errs, n.conn.Flush())...)
}

func (u *Uplink) deleteSourceRules() error {
	var errs []error
	for _, subnet := range u.Subnets {
		rules, err := listRules(int(protocolOf(subnet.Addr())))
		errs = append(errs, err)
		for _, rule := range rules {
			if rule.IifName == u.Name && rule.Mask != nil && *rule.Mask == markMask {
				if err := netlink.RuleDel(&rule); !errors.Is(err, unix.ENOENT) {
					errs = append(errs, err)
				}
			}
		}
	}
	return errors.Join(errs...)
}

func listRules(family int) ([]netlink.Rule, error) {
	rules, err := netlink.RuleList(family)
	if errors.Is(err, unix.EAFNOSUPPORT) || errors.Is(err, unix.EOPNOTSUPP) { // a kernel without policy routing
		return nil, nil
	}
	return rules, err
}
