package sim

// A lazy application makes the same writes as an eager one, but hands each over
// in pieces, as TCP gets near to them. gVisor cuts each write into full segments
// and a rest, so pieces of whole segments give the same segments, but for PSH,
// for as long as their size stays the same.

const (
	// pieceSize bounds a piece. gVisor rounds its memory up to a power of two.
	pieceSize = 8 << 10
	// initialWindow is in segments (RFC 6928). A sender returns to it after a move.
	initialWindow = 10
	// eagerShare ends the laziness once the window is this part of the send
	// buffer. The buffer must fill from then on, to limit the sender and to grow.
	eagerShare = 8
)

// lookahead is the data that a lazy application keeps ahead of TCP.
type lookahead struct {
	// waiting counts the bytes that TCP has taken and not yet sent.
	waiting int64
	// window is the largest so far, in bytes, as an undo can bring that back at once.
	window int64
	// begun counts the bytes of the present write that TCP has taken.
	begun int64
}

func (l *lookahead) wrote(n int64, last bool) {
	l.waiting, l.begun = l.waiting+n, (l.begun+n)%writeSize
	if last {
		l.begun = 0
	}
}

// Transmitted tells a lazy end of a segment that it has sent.
func (c *Conn) Transmitted(s Segment) {
	if !c.Lazy || s.Len == 0 {
		return
	}
	// The SYN has the number 0. The difference is right even after a wrap.
	c.lookahead.waiting = min(c.lookahead.waiting, int64(uint32(c.sent)+1-s.Seq-uint32(s.Len))) //nolint:gosec // See above.
	if c.unsent > 0 {
		c.task.wake()
	}
}

// nextWrite returns how many bytes to offer TCP now.
func (c *Conn) nextWrite() int {
	if !c.Lazy {
		return int(min(c.unsent, writeSize))
	}
	l, info := &c.lookahead, c.Info()
	mss, rest := int64(max(info.MSS, 1)), min(c.unsent, writeSize-l.begun)
	l.window = max(l.window, int64(max(info.Cwnd, initialWindow))*mss)
	// More waits than the pacer lets out at once, so that TCP never runs out of data.
	lead := max(l.window/2, initialWindow*mss)
	piece := max(pieceSize/mss, 1) * mss
	switch {
	case l.window*eagerShare >= c.Endpoint.SocketOptions().GetSendBufferSize():
		c.Lazy = false
		return int(rest)
	case l.waiting > lead:
		return 0
	case l.waiting == 0:
		// A write is sent at once, so the first must outlast the window.
		piece = (l.window/mss + 1) * mss
	}
	if rest < piece+mss {
		return int(rest) // A rest of less than a segment would be joined to other data.
	}
	return int(piece)
}
