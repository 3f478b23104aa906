package dockerdns

import (
	"context"
	"encoding/binary"
	"io"
	"math"
	"net/netip"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/uto-stack/uto-stack/internal/dns"
)

// maxQueries leaves room for those whose answers are still on their way, beside all that the other end may ask.
const maxQueries = 2 * dns.MaxQueries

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
	ID uint32
	// Client is the address that the query came from.
	Client [4]byte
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
func (c *channel) ask(ctx context.Context, q dns.Query) []byte {
	arrived := make(chan []byte, 1)
	c.mu.Lock()
	c.lastID++
	h := header{Kind: udpQuery, ID: c.lastID}
	c.waiting[h.ID] = arrived
	c.mu.Unlock()
	defer c.forget(h.ID)

	if q.Client.Addr().Is4() {
		h.Client = q.Client.Addr().As4()
	}
	if q.TCP {
		h.Kind = tcpQuery
	}
	if c.send(h, q.Message) != nil {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, dns.Timeout)
	defer cancel()
	select {
	case message := <-arrived:
		return message
	case <-ctx.Done():
		return dns.ServerFailure(q.Message)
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
func (c *channel) receive(resolve dns.Resolver) {
	var queries errgroup.Group
	queries.SetLimit(maxQueries)
	packet := make([]byte, binary.Size(header{})+math.MaxUint16)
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
				q := dns.Query{TCP: h.Kind == tcpQuery, Client: netip.AddrPortFrom(netip.AddrFrom4(h.Client), 0), Message: message}
				return c.send(header{Kind: answer, ID: h.ID}, resolve(context.Background(), q))
			})
		} else if arrived := c.forget(h.ID); arrived != nil {
			arrived <- message
		}
	}
}
