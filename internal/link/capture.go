package link

import (
	"cmp"
	"fmt"
	"os"
	"sync"
	"time"

	"github.com/uto-stack/uto-stack/internal/pcap"
)

// snapLength is above any packet that a link reads.
const snapLength = 262144

// capture writes packets to a pcap file. Each is one unbuffered write, so the
// file can be read while it grows, and however the process ends. A nil capture
// does nothing.
type capture struct {
	mu     sync.Mutex
	file   *os.File
	writer *pcap.Writer
	log    func(line string)
	closed bool
}

func createCapture(path string, ethernet bool, log func(line string)) (*capture, error) {
	// Packets hold the users' data, so a new file is its owner's alone.
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return nil, fmt.Errorf("cannot capture: %w: give --pcap a file that you can write", err)
	}
	c := &capture{file: file, log: log, writer: pcap.NewWriter(file, pcap.Format{Ethernet: ethernet, SnapLength: snapLength})}
	if c.writer.Err != nil {
		return nil, c.close()
	}
	return c, nil
}

// record writes the packet that consists of parts. A full disk ends the capture, not the link.
func (c *capture) record(parts ...[]byte) {
	if c == nil {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.closed || c.writer.Err != nil {
		return
	}
	c.writer.Record(time.Now(), 0, parts...)
	if c.writer.Err != nil {
		_ = c.file.Truncate(c.writer.Size) // This cuts off half a record, except in a pipe.
		c.log(fmt.Sprintf("warning: the capture has stopped, and traffic goes on (%v): make room and start again, or give --pcap another file", c.writer.Err))
	}
}

func (c *capture) close() error {
	if c == nil {
		return nil
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.closed = true
	if err := cmp.Or(c.writer.Err, c.file.Close()); err != nil {
		return fmt.Errorf("the capture is incomplete: %w: make room, or give --pcap another file", err)
	}
	return nil
}
