package hostnet

import (
	"encoding/binary"
	"errors"

	"github.com/google/nftables"
	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

// addOwnedTable adds a table that only the returned connection can change. It
// outlasts "nft flush ruleset", and goes when the connection is closed.
func addOwnedTable(table *nftables.Table) (*nftables.Conn, error) {
	const (
		flagOwner = 2 // NFT_TABLE_F_OWNER, which package nftables cannot set
		// A transaction and all its acknowledgments must fit in the socket's buffers.
		bufferSize = 8 << 20
	)
	attributes, err := netlink.MarshalAttributes([]netlink.Attribute{
		{Type: unix.NFTA_TABLE_NAME, Data: []byte(table.Name + "\x00")},
		{Type: unix.NFTA_TABLE_FLAGS, Data: binary.BigEndian.AppendUint32(nil, flagOwner)},
	})
	if err != nil {
		return nil, err
	}
	subsystem := []byte{unix.AF_UNSPEC, unix.NFNETLINK_V0, 0, unix.NFNL_SUBSYS_NFTABLES}
	batch := []netlink.Message{
		{Header: netlink.Header{Type: unix.NFNL_MSG_BATCH_BEGIN, Flags: netlink.Request}, Data: subsystem},
		{
			Header: netlink.Header{Type: unix.NFNL_SUBSYS_NFTABLES<<8 | unix.NFT_MSG_NEWTABLE, Flags: netlink.Request | netlink.Acknowledge | netlink.Create},
			Data:   append([]byte{byte(table.Family), unix.NFNETLINK_V0, 0, 0}, attributes...),
		},
		{Header: netlink.Header{Type: unix.NFNL_MSG_BATCH_END, Flags: netlink.Request}, Data: subsystem},
	}
	return nftables.New(nftables.AsLasting(), nftables.WithSockOptions(func(socket *netlink.Conn) error {
		err := errors.Join(socket.SetReadBuffer(bufferSize), socket.SetWriteBuffer(bufferSize))
		if err == nil {
			_, err = socket.SendMessages(batch)
		}
		if err == nil {
			_, err = socket.Receive()
		}
		return err
	}))
}
