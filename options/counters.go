package options

// counter is LMDR's 3-bit subnet counter. It counts down, and wraps.
type counter uint8

const (
	counterMask    counter = 7
	initialCounter counter = 7

	// counterWindow is how far a counter may run ahead of its echo. It is the most
	// that is under half of the range, so the peer can tell newer values from older.
	// Further moves wait and count as one, or else eight moves would look like none.
	counterWindow = 3

	// A leader ignores this many options between two answers, doubling each time.
	// The first is our choice: a few options are still in flight after an exchange.
	// The last is the highest power of two that can be doubled in a uint16.
	minIgnoreLimit, maxIgnoreLimit = 2, 1 << 14
)

// stepsTo is the number of moves that take c to later.
func (c counter) stepsTo(later counter) int { return int((c - later) & counterMask) }

// role says what an end does about an option that reports no new move. Such an
// option may be a request whose echo was lost, or itself an echo, and nothing
// in it says which. If both ends answered it, they would echo for ever.
type role uint8

const (
	// The last move was ours, so the option is an echo: ignore it.
	initiator role = iota
	// The last move was the peer's: answer it.
	responder
	// Both ends moved, and ours has the higher initial sequence number. The peer is
	// a responder, but it may have lost our echo: answer at doubling intervals.
	leader
)

// counters is one end of the exchange in the LMDR draft's section 4.
type counters struct {
	local  counter // ours
	echoed counter // the newest value of ours that the peer has echoed
	remote counter // the peer's
	role   role
	// leads is set at the end with the higher initial sequence number.
	leads bool
	// deferred is a move that waits for room in counterWindow.
	deferred bool
	// echoing lasts until a segment arrives without the option.
	echoing bool
	// owed lasts until the option has been sent once.
	owed bool
	// A leader answers after it has ignored ignoreLimit options.
	ignored, ignoreLimit uint16
}

func newCounters(remote counter) counters {
	return counters{local: initialCounter, echoed: initialCounter, remote: remote}
}

func (c *counters) moved() {
	c.owed = true
	c.deferred = c.echoed.stepsTo(c.local) == counterWindow
	if !c.deferred {
		c.local = (c.local - 1) & counterMask
		c.role, c.echoing = initiator, false
	}
}

func (c *counters) unechoed() bool { return c.echoed != c.local }

// due reports whether the next segment carries the option.
func (c *counters) due() bool { return c.unechoed() || c.echoing || c.owed }

func (c *counters) send() lmdrField {
	c.owed = false
	return lmdrField{count: c.local, echo: c.remote}
}

func (c *counters) receiveWithoutOption() { c.echoing = false }

// receive takes in the peer's option, and returns whether it shows a new move.
func (c *counters) receive(f lmdrField) (peerMoved bool) {
	steps := c.remote.stepsTo(f.count)
	if steps > counterWindow {
		return false // the option is older than one already received
	}
	peerMoved = steps > 0
	if peerMoved {
		c.remote, c.role, c.owed = f.count, responder, true
		if c.unechoed() && c.leads {
			c.role, c.ignored, c.ignoreLimit = leader, 0, minIgnoreLimit
		}
	}
	c.answer(peerMoved)
	if steps := c.echoed.stepsTo(f.echo); steps > 0 && steps <= c.echoed.stepsTo(c.local) {
		c.echoed = f.echo
		if c.deferred {
			c.moved()
		}
	}
	return peerMoved
}

func (c *counters) answer(peerMoved bool) {
	switch {
	case c.role == responder:
		c.echoing, c.owed = true, true
	case c.role == leader && !peerMoved:
		c.ignored++
		if c.ignored > c.ignoreLimit {
			c.owed, c.ignored, c.ignoreLimit = true, 0, min(2*c.ignoreLimit, maxIgnoreLimit)
		}
	}
}
