package dockerdns

import (
	"context"
	"encoding/binary"
	"io"
	"net/netip"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"
)

type kind uint8

const (
	udpQuery kind = iota
	tcpQuery
	answer
)

// header comes before the DNS message in each packet of a channel.
type header struct {
	Kind kind
	// ID pairs an answer with its query.
	ID     uint32
	Server [4]byte
}

// A channel carries queries both ways, over a socket that keeps packets apart.
type channel struct {
	socket io.ReadWriter

	mu      sync.Mutex
	lastID  uint32
	waiting map[uint32]chan []byte
}

func newChannel(socket io.ReadWriter) *channel {
	return &channel{socket: socket, waiting: map[uint32]chan []byte{}}
}

// ask is a resolver that passes the query to the other end.
func (c *channel) ask(ctx context.Context, q query) []byte {
	arrived := make(chan []byte, 1)
	c.mu.Lock()
	c.lastID++
	h := header{Kind: udpQuery, ID: c.lastID, Server: q.server.As4()}
	c.waiting[h.ID] = arrived
	c.mu.Unlock()
	defer c.forget(h.ID)

	if q.tcp {
		h.Kind = tcpQuery
	}
	if c.send(h, q.message) != nil {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	select {
	case message := <-arrived:
		return message
	case <-ctx.Done():
		return nil
	}
}

func (c *channel) forget(id uint32) (arrived chan []byte) {
	c.mu.Lock()
	defer c.mu.Unlock()
	arrived = c.waiting[id]
	delete(c.waiting, id)
	return arrived
}

func (c *channel) send(h header, message []byte) error {
	packet, err := binary.Append(nil, binary.BigEndian, h)
	if err == nil {
		_, err = c.socket.Write(append(packet, message...))
	}
	return err
}

// receive answers the other end's queries and delivers its answers, until it is gone.
// A query past the limit is dropped.
func (c *channel) receive(resolve resolver) {
	var queries errgroup.Group
	queries.SetLimit(maxQueries)
	packet := make([]byte, binary.Size(header{})+maxMessage)
	for {
		n, err := c.socket.Read(packet)
		if err != nil {
			return
		}
		var h header
		start, err := binary.Decode(packet[:n], binary.BigEndian, &h)
		if err != nil {
			continue
		}
		message := slices.Clone(packet[start:n])
		if h.Kind != answer {
			queries.TryGo(func() error {
				q := query{h.Kind == tcpQuery, netip.AddrFrom4(h.Server), message}
				return c.send(header{Kind: answer, ID: h.ID}, resolve(context.Background(), q))
			})
		} else if arrived := c.forget(h.ID); arrived != nil {
			arrived <- message
		}
	}
}
