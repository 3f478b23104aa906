package relay

import "time"

// Linux keeps a socket that is open for as long as its peer answers probes of a
// zero window. Once its program has closed it, it gets a few minutes, and then
// its unsent data is dropped. A relay that has stopped reading is such a peer,
// and no buffer of a fixed size is a cure: each byte read lets the program write
// another, so some length of stream always closes just behind the buffer.
//
// So a connection that nobody reads moves data into a reserve, and only as much
// as the sender needs to stay alive.

// maxReserve is the most that one connection's reserve holds. Linux's send
// buffers grow to 4 MiB by default.
const maxReserve = 64 << 20

// reserve is a queue of data that was read ahead. Each chunk counts as
// bufferSize against shared.
type reserve struct {
	shared *Limit
	chunks [][]byte
}

// fill adds a chunk from read, and returns its length: zero if there is no room
// or no data.
func (r *reserve) fill(read func([]byte) int) int {
	if len(r.chunks) >= maxReserve/bufferSize || !r.shared.Take(bufferSize) {
		return 0
	}
	chunk := make([]byte, bufferSize)
	n := read(chunk)
	if n <= 0 {
		r.shared.Release(bufferSize)
		return 0
	}
	r.chunks = append(r.chunks, chunk[:n])
	return n
}

func (r *reserve) read(p []byte) int {
	n := copy(p, r.chunks[0])
	r.chunks[0] = r.chunks[0][n:]
	if len(r.chunks[0]) == 0 {
		r.chunks[0], r.chunks = nil, r.chunks[1:]
		r.shared.Release(bufferSize)
	}
	return n
}

func (r *reserve) discard() {
	r.shared.Release(int64(len(r.chunks)) * bufferSize)
	r.chunks = nil
}

// socketInfo is what the kernel knows of the relay's own socket.
type socketInfo struct {
	// unread is the data in the receive buffer, and buffer is that buffer's size.
	unread, buffer int
	// silence is the time since data last arrived.
	silence time.Duration
	// finReceived is set once the peer's whole stream has arrived.
	finReceived bool
	// closed is set once the socket sends and receives no more.
	closed bool
}

// peerState is what the kernel knows of the socket at the other end.
type peerState int

const (
	// peerUnknown is on another host, or in another network namespace.
	peerUnknown peerState = iota
	peerWriting
	peerHalfClosed
	// peerOrphan has been closed by its program.
	peerOrphan
)

// readAhead returns how much to move into the reserve now.
func readAhead(own socketInfo, peer func() peerState, patience time.Duration) int {
	if own.unread == 0 || own.finReceived {
		return 0
	}
	switch peer() {
	case peerHalfClosed, peerOrphan: // It can write no more, so this ends with its send buffer.
		return maxReserve
	case peerUnknown: // It may have closed. A window that opens restarts its timer.
		if own.silence >= patience {
			// Linux opens it when a sixteenth of the buffer is free: after a few of these.
			return max(own.buffer/32, bufferSize)
		}
	case peerWriting:
	}
	return 0
}
