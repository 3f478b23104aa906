package agent

import (
	"iter"
	"sync"
	"time"
)

const (
	// coalesceBytes and coalesceDelay are the most that is held back, and for how long.
	coalesceBytes = 512 << 10
	coalesceDelay = 3 * time.Millisecond
	// bulkGap is the pause that ends a bulk transfer.
	bulkGap = 20 * time.Millisecond
	// bulkBatch is the size of a batch that shows a backlog in the tunnel.
	bulkBatch = 16 << 10
)

// coalescer passes the messages of a fast download on in groups, as a network card moderates its
// interrupts. Each wakes the sandbox's stack and then the program, which costs more than its data.
// Any other traffic passes at once.
type coalescer struct {
	send func(messages [][]byte)

	mu sync.Mutex
	// messages are parts of buffer, or of an earlier one that it has outgrown.
	messages [][]byte
	buffer   []byte
	// streak counts the bytes that have come without a pause, until lastAt.
	streak int
	lastAt time.Time
	timer  *time.Timer
}

// write takes a batch of packets, each in parts, and puts the header before each.
func (c *coalescer) write(header []byte, packets iter.Seq[[][]byte]) {
	c.mu.Lock()
	defer c.mu.Unlock()
	held := len(c.buffer)
	for parts := range packets {
		start := len(c.buffer)
		c.buffer = append(c.buffer, header...)
		for _, part := range parts {
			c.buffer = append(c.buffer, part...)
		}
		c.messages = append(c.messages, c.buffer[start:])
	}
	batch, now := len(c.buffer)-held, time.Now()
	if now.Sub(c.lastAt) > bulkGap {
		c.streak = 0
	}
	c.streak, c.lastAt = min(c.streak+batch, coalesceBytes), now
	if batch < bulkBatch || c.streak < coalesceBytes || len(c.buffer) >= coalesceBytes {
		c.flush()
	} else if held == 0 {
		c.timer = time.AfterFunc(coalesceDelay, func() {
			c.mu.Lock()
			defer c.mu.Unlock()
			c.flush()
		})
	}
}

func (c *coalescer) flush() {
	if c.timer != nil {
		c.timer.Stop()
	}
	c.send(c.messages)
	c.messages, c.buffer = c.messages[:0], c.buffer[:0]
}
