// Package pcap writes captures in the format of draft-ietf-opsawg-pcap.
package pcap

import (
	"encoding/binary"
	"io"
	"time"
)

const (
	magicMicroseconds, magicNanoseconds = 0xa1b2c3d4, 0xa1b23c4d
	version                             = 4<<16 | 2
	linkTypeEthernet, linkTypeRaw       = 1, 101
)

// Format says what a file's records hold: by default IP packets, timed in microseconds.
type Format struct {
	Ethernet, Nanoseconds bool
	// SnapLength is the most that the caller keeps of a packet.
	SnapLength uint32
}

// Writer makes one write for each packet, and none after a write has failed.
type Writer struct {
	// Size counts the bytes of the header and the whole records.
	Size int64
	Err  error

	w       io.Writer
	tick    time.Duration
	pending []byte
}

// NewWriter writes the file's header.
func NewWriter(to io.Writer, f Format) *Writer {
	w := &Writer{w: to, tick: time.Microsecond}
	var magic, linkType uint32 = magicMicroseconds, linkTypeRaw
	if f.Nanoseconds {
		magic, w.tick = magicNanoseconds, time.Nanosecond
	}
	if f.Ethernet {
		linkType = linkTypeEthernet
	}
	w.write([]uint32{magic, version, 0, 0, f.SnapLength, linkType}, nil)
	return w
}

// Record writes the packet that consists of parts, and of omitted bytes more.
func (w *Writer) Record(at time.Time, omitted int, parts ...[]byte) {
	kept := 0
	for _, part := range parts {
		kept += len(part)
	}
	w.write([]uint32{uint32(at.Unix()), uint32(at.Nanosecond() / int(w.tick)), uint32(kept), uint32(kept + omitted)}, parts)
}

func (w *Writer) write(header []uint32, parts [][]byte) {
	if w.Err != nil {
		return
	}
	w.pending = w.pending[:0]
	for _, word := range header {
		w.pending = binary.LittleEndian.AppendUint32(w.pending, word)
	}
	for _, part := range parts {
		w.pending = append(w.pending, part...)
	}
	_, w.Err = w.w.Write(w.pending)
	if w.Err == nil {
		w.Size += int64(len(w.pending))
	}
}
