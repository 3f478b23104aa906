package hostnet

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

// settleTime is the wait before the routes are read once more. The kernel
// announces that an address or a link has gone, and then drops its routes with no announcement.
const settleTime = 200 * time.Millisecond

// NAT gives each connection of a namespace the source address that one of the
// host's own would have, and keeps it for the connection's life. Masquerading
// does not: the kernel forgets such a connection when its address goes, however
// briefly, and when its route moves to another interface.
type NAT struct {
	uplink  *Uplink
	conn    *nftables.Conn
	table   *nftables.Table
	changes *netlink.Conn
	running sync.WaitGroup

	// Each of these chains has a rule for each element of its list.
	sources     *nftables.Chain
	routes      []route
	marks       *nftables.Chain
	sourceRules []sourceRules
}

// Translate starts the uplink's NAT, which also hands DNS queries for the
// gateway to the relay. It ends with Close or with the process.
func (u *Uplink) Translate(dns *DNSRelay, warn func(error)) (_ *NAT, err error) {
	n := &NAT{uplink: u, table: &nftables.Table{Family: nftables.TableFamilyINet, Name: u.Name + "-nat"}}
	const groups = unix.RTMGRP_LINK | unix.RTMGRP_IPV4_IFADDR | unix.RTMGRP_IPV6_IFADDR | unix.RTMGRP_IPV4_ROUTE | unix.RTMGRP_IPV6_ROUTE |
		unix.RTMGRP_IPV4_RULE | 1<<(unix.RTNLGRP_IPV6_RULE-1)
	n.changes, err = netlink.Dial(unix.NETLINK_ROUTE, &netlink.Config{Groups: groups})
	if err != nil {
		return nil, fmt.Errorf("cannot follow the host's routes: %w", err)
	}
	n.conn, err = addOwnedTable(n.table)
	if err != nil {
		_ = n.changes.Close()
		return nil, fmt.Errorf("cannot add table %s: %w", n.table.Name, err)
	}
	n.addTranslation()
	n.addRelay(dns)
	n.addProtection()
	err = n.conn.Flush()
	if err == nil {
		err = n.update()
	}
	if err != nil {
		n.Close()
		return nil, fmt.Errorf("cannot fill table %s: %w", n.table.Name, err)
	}
	changed := make(chan struct{}, 1)
	n.running.Go(func() { n.listen(changed) })
	n.running.Go(func() { n.follow(changed, warn) })
	return n, nil
}

// Close removes the table and the routing rules.
func (n *NAT) Close() {
	_ = n.changes.Close()
	n.running.Wait()
	_ = n.uplink.deleteSourceRules() // Remove does so too, and reports a failure
	_ = n.conn.CloseLasting()
}

// hook adds a base chain, and returns the function that appends a rule to it.
func (n *NAT) hook(name string, kind nftables.ChainType, hook *nftables.ChainHook, priority nftables.ChainPriority) func(...clause) {
	chain := n.conn.AddChain(&nftables.Chain{Table: n.table, Name: name, Type: kind, Hooknum: hook, Priority: &priority})
	return func(clauses ...clause) { n.addRule(chain, clauses...) }
}

func (n *NAT) addRule(chain *nftables.Chain, clauses ...clause) {
	n.conn.AddRule(&nftables.Rule{Table: n.table, Chain: chain, Exprs: slices.Concat(clauses...)})
}

func (n *NAT) addTranslation() {
	u := n.uplink
	n.sources = n.conn.AddChain(&nftables.Chain{Table: n.table, Name: "sources"})
	snat := n.hook("srcnat", nftables.ChainTypeNAT, nftables.ChainHookPostrouting, *nftables.ChainPriorityNATSource)
	snat(u.from(), clause{&expr.Verdict{Kind: expr.VerdictJump, Chain: n.sources.Name}})
	// A route that is newer than the sources leaves a packet untranslated, or
	// gives it an address that has gone. Dropped here, it makes no conntrack
	// entry, so its retransmission is translated afresh.
	snat(u.from(), drop)
	translated := n.hook("translated", nftables.ChainTypeFilter, nftables.ChainHookPostrouting, *nftables.ChainPriorityNATSource+1)
	sourceType := &expr.Fib{Register: 1, FlagSADDR: true, ResultADDRTYPE: true}
	translated(u.from(), hasStatus(statusSourceNAT), match(sourceType, expr.CmpOpNeq, binary.NativeEndian.AppendUint32(nil, unix.RTN_LOCAL)...), drop)

	n.marks = n.conn.AddChain(&nftables.Chain{Table: n.table, Name: "marks"})
	mangle := n.hook("mangle", nftables.ChainTypeFilter, nftables.ChainHookPrerouting, *nftables.ChainPriorityMangle)
	mangle(u.from(), clause{&expr.Verdict{Kind: expr.VerdictJump, Chain: n.marks.Name}})
}

// addRelay stands in for port 53, which the host's resolver may hold on every
// address. It changes a query's port after the host's chains and an answer's
// before them, so that they and conntrack see port 53.
func (n *NAT) addRelay(dns *DNSRelay) {
	u := n.uplink
	queries := n.hook("queries", nftables.ChainTypeFilter, nftables.ChainHookInput, math.MaxInt32-1)
	answers := n.hook("answers", nftables.ChainTypeFilter, nftables.ChainHookOutput, math.MinInt32+1)
	gateway := netip.PrefixFrom(u.Gateway(), 32)
	for protocol, port := range dns.ports {
		setPort := func(offset uint32, port uint16) clause {
			return clause{&expr.Immediate{Register: 1, Data: binary.BigEndian.AppendUint16(nil, port)}, &expr.Payload{
				OperationType: expr.PayloadWrite, SourceRegister: 1, Base: expr.PayloadBaseTransportHeader, Offset: offset, Len: 2,
				CsumType: expr.CsumTypeInet, CsumOffset: map[byte]uint32{unix.IPPROTO_TCP: 16, unix.IPPROTO_UDP: 6}[protocol],
			}}
		}
		query := slices.Concat(u.from(), destinedFor(gateway), carries(protocol))
		queries(query, hasPort(destinationPort, port), drop) // which has passed no rule for port 53
		queries(query, hasPort(destinationPort, dnsPort), setPort(destinationPort, port))
		answers(u.to(), inPrefix(sourceAddress, gateway), carries(protocol), hasPort(sourcePort, port), setPort(sourcePort, dnsPort))
	}
}

func (n *NAT) update() error {
	for {
		// EINTR means that a list changed while it was read.
		if err := errors.Join(n.updateSources(), n.updateSourceRules()); !errors.Is(err, unix.EINTR) {
			return err
		}
	}
}

// updateSources replaces the sources in one transaction, if they have changed.
func (n *NAT) updateSources() error {
	routes, err := readRoutes()
	if err != nil || slices.Equal(routes, n.routes) {
		return err
	}
	n.conn.FlushChain(n.sources)
	for _, r := range routes {
		translate := clause{&expr.Masq{}}
		if r.source.IsValid() {
			translate = clause{
				&expr.Immediate{Register: 1, Data: r.source.AsSlice()},
				&expr.NAT{Type: expr.NATTypeSourceNAT, Family: uint32(protocolOf(r.source)), RegAddrMin: 1},
			}
		}
		link := binary.NativeEndian.AppendUint32(nil, uint32(r.link))
		n.addRule(n.sources, match(meta(expr.MetaKeyOIF), expr.CmpOpEq, link...), destinedFor(r.prefix), translate)
	}
	if err := n.conn.Flush(); err != nil {
		return err
	}
	n.routes = routes
	return nil
}

func (n *NAT) listen(changed chan<- struct{}) {
	defer close(changed)
	for {
		// ENOBUFS means that announcements were lost, which is a change too.
		if _, err := n.changes.Receive(); err != nil && !errors.Is(err, unix.ENOBUFS) {
			return
		}
		select {
		case changed <- struct{}{}:
		default:
		}
	}
}

func (n *NAT) follow(changed <-chan struct{}, warn func(error)) {
	var settled <-chan time.Time
	for {
		select {
		case _, open := <-changed:
			if !open {
				return
			}
			settled = time.After(settleTime)
		case <-settled:
		}
		if err := n.update(); err != nil {
			warn(fmt.Errorf("new connections may fail, as the sandbox missed a change of the host's routes: %w", err))
		}
	}
}

func protocolOf(address netip.Addr) byte {
	if address.Is4() {
		return unix.NFPROTO_IPV4
	}
	return unix.NFPROTO_IPV6
}

func carries(protocol byte) clause { return match(meta(expr.MetaKeyL4PROTO), expr.CmpOpEq, protocol) }

func destinedFor(prefix netip.Prefix) clause { return inPrefix(destinationAddress, prefix) }
