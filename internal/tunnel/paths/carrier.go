package paths

import (
	"bufio"
	"context"
	"encoding/binary"
	"io"
	"math"
	"net"
	"slices"
	"sync"
	"time"
)

// A carrier's queue is short, and drops what does not fit. Otherwise the retransmissions of the TCP
// inside the tunnel would pile up behind those of the carrier.
const (
	longestWait = 100 * time.Millisecond
	mostQueued  = 1 << 20
	// mostUnsent is the same limit for the kernel's part of the queue.
	mostUnsent = 32 << 10
)

// lengthSize is that of the big-endian length before each message on TCP, as in RFC 4571.
const lengthSize = 2

// A carrier is a connected socket that carries WireGuard's messages, by TCP or by UDP.
type carrier struct {
	conn     net.Conn
	isStream bool
	ctx      context.Context
	close    func()
	ready    chan struct{}

	mu sync.Mutex
	// queue has size bytes, the first of which came at queuedAt.
	queue    net.Buffers
	size     int
	queuedAt time.Time
}

// newCarrier takes over conn, and closes it when ctx ends.
func newCarrier(ctx context.Context, conn net.Conn) *carrier {
	c := &carrier{conn: conn, ready: make(chan struct{}, 1)}
	if stream, ok := conn.(*net.TCPConn); ok {
		c.isStream = true
		_ = stream.SetLinger(0) // What is unsent at the close is stale.
		limitUnsent(stream)
	}
	c.ctx, c.close = context.WithCancel(ctx)
	context.AfterFunc(c.ctx, func() { _ = conn.Close() })
	go c.write()
	return c
}

// send never waits.
func (c *carrier) send(messages [][]byte) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.queue) == 0 {
		c.queuedAt = time.Now()
	} else if c.size > mostQueued || time.Since(c.queuedAt) > longestWait {
		return
	}
	for _, message := range messages {
		framed := make([]byte, 0, lengthSize+len(message))
		if c.isStream {
			framed = binary.BigEndian.AppendUint16(framed, uint16(len(message)))
		}
		c.queue, c.size = append(c.queue, append(framed, message...)), c.size+len(message)
	}
	select {
	case c.ready <- struct{}{}:
	default:
	}
}

func (c *carrier) write() {
	defer c.close()
	for err := error(nil); err == nil; {
		select {
		case <-c.ready:
		case <-c.ctx.Done():
			return
		}
		c.mu.Lock()
		queue := c.queue
		c.queue, c.size = nil, 0
		c.mu.Unlock()
		if c.isStream {
			_, err = queue.WriteTo(c.conn)
			continue
		}
		for i := 0; i < len(queue) && err == nil; i++ {
			_, err = c.conn.Write(queue[i])
		}
	}
}

// read passes on each message, until the carrier fails or take returns false. It then closes the carrier.
func (c *carrier) read(take func(message []byte) bool) {
	defer c.close()
	in, buffer := io.Reader(c.conn), make([]byte, math.MaxUint16)
	if c.isStream {
		in = bufio.NewReaderSize(in, mostUnsent)
	}
	for {
		n, err := c.readOne(in, buffer)
		if err != nil || !take(slices.Clone(buffer[:n])) {
			return
		}
	}
}

func (c *carrier) readOne(in io.Reader, buffer []byte) (int, error) {
	if !c.isStream {
		return in.Read(buffer)
	}
	if _, err := io.ReadFull(in, buffer[:lengthSize]); err != nil {
		return 0, err
	}
	return io.ReadFull(in, buffer[:binary.BigEndian.Uint16(buffer)])
}
