package link

import (
	"encoding/binary"
	"fmt"
	"os"
	"sync"
	"time"
)

// The pcap file format (draft-ietf-opsawg-pcap).
const (
	pcapMagicMicroseconds = 0xa1b2c3d4
	pcapMajor, pcapMinor  = 2, 4
	pcapSnapLen           = 262144 // above any packet that a link reads
	linkTypeEthernet      = 1
	linkTypeRaw           = 101
)

// capture writes packets to a pcap file. Each is one unbuffered write, so the
// file can be read while it grows, and however the process ends. A nil capture
// does nothing.
type capture struct {
	mu      sync.Mutex
	file    *os.File
	pending []byte
	size    int64 // of the header and the whole records
	err     error
}

func createCapture(path string, ethernet bool) (*capture, error) {
	// Packets hold the users' data, so a new file is its owner's alone.
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return nil, fmt.Errorf("cannot capture: %w: give --pcap a file that you can write", err)
	}
	linkType := uint32(linkTypeRaw)
	if ethernet {
		linkType = linkTypeEthernet
	}
	c := &capture{file: file}
	c.appendWords(pcapMagicMicroseconds, pcapMinor<<16|pcapMajor, 0, 0, pcapSnapLen, linkType)
	if c.flush(); c.err != nil {
		return nil, c.close()
	}
	return c, nil
}

// record writes the packet that consists of parts.
func (c *capture) record(parts ...[]byte) {
	if c == nil {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.err != nil {
		return
	}
	var length uint32
	for _, part := range parts {
		length += uint32(len(part))
	}
	now := time.Now()
	c.appendWords(uint32(now.Unix()), uint32(now.Nanosecond()/1000), length, length)
	for _, part := range parts {
		c.pending = append(c.pending, part...)
	}
	c.flush()
}

func (c *capture) appendWords(words ...uint32) {
	for _, word := range words {
		c.pending = binary.LittleEndian.AppendUint32(c.pending, word)
	}
}

// flush writes what is pending. A full disk ends the capture, not the link.
func (c *capture) flush() {
	if _, c.err = c.file.Write(c.pending); c.err != nil {
		_ = c.file.Truncate(c.size) // This cuts off half a record, except in a pipe.
	}
	c.size += int64(len(c.pending))
	c.pending = c.pending[:0]
}

func (c *capture) close() error {
	if c == nil {
		return nil
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if err := c.file.Close(); c.err == nil {
		c.err = err
	}
	if c.err != nil {
		return fmt.Errorf("the capture is incomplete: %w: make room, or give --pcap another file", c.err)
	}
	return nil
}
