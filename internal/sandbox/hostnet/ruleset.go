package hostnet

import (
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"slices"
	"time"

	"github.com/google/nftables"
	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

// ruleset is a connection to nftables. Its socket serves for what the library
// lacks: a table's flags, rules left undecoded, and generations.
type ruleset struct {
	*nftables.Conn
	socket *netlink.Conn
}

func openRuleset() (r *ruleset, err error) {
	r = new(ruleset)
	keep := func(socket *netlink.Conn) error { r.socket = socket; return nil }
	r.Conn, err = nftables.New(nftables.AsLasting(), nftables.WithSockOptions(keep))
	if err != nil {
		return nil, fmt.Errorf("cannot reach nftables: %w", err)
	}
	return r, nil
}

func (r *ruleset) close() { _ = r.CloseLasting() }

// growBuffers makes room for a transaction and all its acknowledgments.
func (r *ruleset) growBuffers() error {
	const size = 8 << 20
	return errors.Join(r.socket.SetReadBuffer(size), r.socket.SetWriteBuffer(size))
}

// generation returns the number that each change of the ruleset raises.
func (r *ruleset) generation() (generation uint32, err error) {
	answers, err := r.socket.Execute(message(unix.NFT_MSG_GETGEN, 0, nftables.TableFamilyUnspecified))
	for _, answer := range answers {
		_, err = binary.Decode(attribute(body(answer), unix.NFTA_GEN_ID), binary.BigEndian, &generation)
	}
	return generation, err
}

// anyGeneration makes a commit unconditional.
const anyGeneration = 0

// commit makes all the changes or none. It fails with ERESTART if the ruleset
// is of another generation.
func (r *ruleset) commit(generation uint32, changes ...netlink.Message) error {
	mark := func(kind netlink.HeaderType, attributes ...netlink.Attribute) []netlink.Message {
		data := append([]byte{unix.AF_UNSPEC, unix.NFNETLINK_V0, 0, unix.NFNL_SUBSYS_NFTABLES}, marshal(attributes...)...)
		return []netlink.Message{{Header: netlink.Header{Type: kind, Flags: netlink.Request}, Data: data}}
	}
	changes[len(changes)-1].Header.Flags |= netlink.Acknowledge // and any error comes before that
	begin := mark(unix.NFNL_MSG_BATCH_BEGIN, number(unix.NFNL_BATCH_GENID, generation))
	if _, err := r.socket.SendMessages(slices.Concat(begin, changes, mark(unix.NFNL_MSG_BATCH_END))); err != nil {
		return err
	}
	_, err := r.socket.Receive()
	return err
}

// addOwnedTable adds a table that only the returned connection can change. It
// outlasts "nft flush ruleset", and goes when the connection is closed.
func addOwnedTable(table *nftables.Table) (*nftables.Conn, error) {
	const flagOwner = 2 // NFT_TABLE_F_OWNER
	r, err := openRuleset()
	if err != nil {
		return nil, err
	}
	add := message(unix.NFT_MSG_NEWTABLE, netlink.Create, table.Family, text(unix.NFTA_TABLE_NAME, table.Name), number(unix.NFTA_TABLE_FLAGS, flagOwner))
	if err := errors.Join(r.growBuffers(), r.commit(anyGeneration, add)); err != nil {
		r.close()
		return nil, err
	}
	return r.Conn, nil
}

// watchRuleset returns a connection that serves only to wait.
func watchRuleset() (*ruleset, error) {
	r, err := openRuleset()
	if err != nil {
		return nil, err
	}
	if err := r.socket.JoinGroup(unix.NFNLGRP_NFTABLES); err != nil {
		r.close()
		return nil, err
	}
	return r, nil
}

// wait returns after a change or the timeout, and false once r is closed.
func (r *ruleset) wait(timeout time.Duration) bool {
	const quiet = 5 * time.Millisecond // one change can make thousands of messages
	for end := time.Now().Add(timeout); time.Now().Before(end); timeout = quiet {
		if r.socket.SetReadDeadline(time.Now().Add(timeout)) != nil {
			return false
		}
		if _, err := r.socket.Receive(); errors.Is(err, os.ErrDeadlineExceeded) {
			break
		}
	}
	return true
}

func message(kind int, flags netlink.HeaderFlags, family nftables.TableFamily, attributes ...netlink.Attribute) netlink.Message {
	return netlink.Message{
		Header: netlink.Header{Type: netlink.HeaderType(unix.NFNL_SUBSYS_NFTABLES<<8 | kind), Flags: netlink.Request | flags},
		Data:   append([]byte{byte(family), unix.NFNETLINK_V0, 0, 0}, marshal(attributes...)...),
	}
}

// body returns a message's attributes.
func body(m netlink.Message) []byte {
	const header = 4 // struct nfgenmsg
	return m.Data[min(header, len(m.Data)):]
}

func text(kind uint16, value string) netlink.Attribute {
	return netlink.Attribute{Type: kind, Data: []byte(value + "\x00")}
}

func number(kind uint16, value uint32) netlink.Attribute {
	return netlink.Attribute{Type: kind, Data: binary.BigEndian.AppendUint32(nil, value)}
}

func marshal(attributes ...netlink.Attribute) []byte {
	data, _ := netlink.MarshalAttributes(attributes) // which fails only on a Length that is set wrongly
	return data
}

// attribute follows a path of nested attributes, and returns nil if one is missing.
func attribute(data []byte, path ...uint16) []byte {
	for _, kind := range path {
		list, _ := netlink.UnmarshalAttributes(data)
		i := slices.IndexFunc(list, func(a netlink.Attribute) bool { return a.Type&^unix.NLA_F_NESTED == kind })
		if i < 0 {
			return nil
		}
		data = list[i].Data
	}
	return data
}
