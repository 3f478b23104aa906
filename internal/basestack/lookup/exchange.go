package lookup

import (
	"context"
	"encoding/binary"
	"fmt"
	"io"
	"net/netip"
	"time"
)

// MaxDatagram is well above the 512 bytes of RFC 1035, 4.2.1, which not every
// server keeps to.
const MaxDatagram = 4096

// silence is the error of a server that has not answered for so long.
type silence time.Duration

func (s silence) Error() string { return fmt.Sprintf("no answer in %v", time.Duration(s)) }
func (silence) Timeout() bool   { return true }

// exchange sends one query, and waits for the message that answers it.
func (r Resolver) exchange(ctx context.Context, network string, server netip.AddrPort, q question, timeout time.Duration) (answer, error) {
	query := q.query()
	packed, receive := query, readDatagram
	if network == "tcp" {
		packed, receive = append(binary.BigEndian.AppendUint16(nil, uint16(len(packed))), packed...), readFramed
	}

	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	c, err := r.Dial(ctx, network, server)
	if err != nil {
		return answer{}, err
	}
	context.AfterFunc(ctx, func() { _ = c.Close() })
	for _, err = c.Write(packed); err == nil; {
		if packed, err = receive(c); err == nil {
			if a, ok := answerTo(query, packed); ok {
				return a, nil
			}
		}
	}
	if ctx.Err() != nil {
		err = silence(timeout)
	}
	return answer{}, err
}

func readDatagram(r io.Reader) ([]byte, error) {
	message := make([]byte, MaxDatagram)
	n, err := r.Read(message)
	return message[:n], err
}

// readFramed reads a message that follows its length (RFC 1035, 4.2.2).
func readFramed(r io.Reader) ([]byte, error) {
	var length uint16
	if err := binary.Read(r, binary.BigEndian, &length); err != nil {
		return nil, err
	}
	message := make([]byte, length)
	_, err := io.ReadFull(r, message)
	return message, err
}
