package lookup

import (
	"context"
	"encoding/binary"
	"io"
	"net"
	"net/netip"
)

// MaxDatagram is well above the 512 bytes of RFC 1035, 4.2.1, which not every
// server keeps to.
const MaxDatagram = 4096

// A Dialer reaches a server over "udp" or "tcp".
type Dialer func(ctx context.Context, network string, server netip.AddrPort) (net.Conn, error)

// Exchange is a query, and the way to recognize its answer.
type Exchange struct {
	// Network is "udp" or "tcp".
	Network string
	Query   []byte
	// MaxDatagram is the most that is read of a message over UDP.
	MaxDatagram int
	IsAnswer    func(message []byte) bool
}

// With sends the query to a server, and waits for its answer until ctx ends.
func (e Exchange) With(ctx context.Context, dial Dialer, server netip.AddrPort) (message []byte, err error) {
	c, err := dial(ctx, e.Network, server)
	if err != nil {
		return nil, err
	}
	defer c.Close()
	defer context.AfterFunc(ctx, func() { _ = c.Close() })()

	query, receive := Frame(e.Query), ReadFramed
	if e.Network == "udp" {
		query, receive = e.Query, e.readDatagram
	}
	_, err = c.Write(query)
	for err == nil {
		message, err = receive(c)
		if err == nil && e.IsAnswer(message) {
			return message, nil
		}
	}
	return nil, err
}

func (e Exchange) readDatagram(r io.Reader) ([]byte, error) {
	message := make([]byte, e.MaxDatagram)
	n, err := r.Read(message)
	return message[:n], err
}

// Frame puts a message's length before it, for TCP (RFC 1035, 4.2.2).
func Frame(message []byte) []byte {
	return append(binary.BigEndian.AppendUint16(nil, uint16(len(message))), message...)
}

// ReadFramed is the inverse of [Frame].
func ReadFramed(r io.Reader) ([]byte, error) {
	var length uint16
	if err := binary.Read(r, binary.BigEndian, &length); err != nil {
		return nil, err
	}
	message := make([]byte, length)
	_, err := io.ReadFull(r, message)
	return message, err
}
