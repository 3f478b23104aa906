package options

import "time"

const (
	// A changed UTO value goes out on this many segments, because a pure ACK can be
	// lost unnoticed (RFC 5482, 3). Three is our choice: it survives two losses.
	changeRepeats = 3
	// From this many timeouts on, every other retransmission leaves the options
	// off. Two is our choice: a single timeout is usually an ordinary loss.
	timeoutsBeforeFallback = 2
)

// Exchange decides which segments of one connection carry UTO and LMDR, and
// keeps what the peer's options have said. The zero value sends nothing.
//
// Some paths drop segments that carry unknown options (RFC 5482, 4.1). A sender
// cannot tell that from an outage, so it never gives the options up. Instead it
// falls back: ordinary segments go without the options, and extra ACKs carry
// them. These are called option ACKs, and losing one delays no data.
type Exchange struct {
	uto    UTO
	remote time.Duration // REMOTE_UTO
	// utoSeq is the sequence number of the data that was sent with the UTO value.
	utoSeq   uint32
	delivery utoDelivery
	// repeats is the number of segments still to carry the value.
	repeats uint8
	// peerMayLackUTO is set if the value changed, or the handshake may have left it off.
	peerMayLackUTO bool

	lmdr       LMDR
	negotiated bool
	counters   counters

	// timeouts counts the expiries in a row while segments carried an option.
	timeouts uint8
	// segmentOwed is set while the peer needs a segment at once.
	segmentOwed bool
}

// utoDelivery tracks the UTO value until data that carried it is acknowledged.
type utoDelivery uint8

const (
	delivered utoDelivery = iota
	awaitingData
	awaitingAck
)

// Segment describes an outgoing segment.
type Segment struct {
	// Seq and Length give its place in sequence space, a FIN included.
	Seq, Length uint32
	// Resent marks old data. If the peer has it already, it ignores the options.
	Resent bool
	// OptionAck marks an ACK that is sent only to carry the options.
	OptionAck bool
	// Deprecated: Use OptionAck.
	Courier bool
}

// Configure applies new settings. A changed UTO value is then [Exchange.Owed].
func (x *Exchange) Configure(u UTO, l LMDR) {
	changed := !x.uto.Enabled || u.field() != x.uto.field()
	x.uto, x.lmdr = u, l
	switch {
	case !u.Enabled:
		x.remote, x.repeats, x.delivery = 0, 0, delivered
	case changed:
		x.repeats, x.delivery, x.peerMayLackUTO, x.segmentOwed = changeRepeats, awaitingData, true, true
	}
}

// Settings returns what was last configured.
func (x *Exchange) Settings() (UTO, LMDR) { return x.uto, x.lmdr }

// Remote returns REMOTE_UTO, or zero if the peer has given none.
func (x *Exchange) Remote() time.Duration { return x.remote }

// Negotiated reports whether both ends offered LMDR.
func (x *Exchange) Negotiated() bool { return x.negotiated }

// Space is the most room that the options take on a segment after the SYN.
func (x *Exchange) Space() int {
	space := 0
	if x.uto.Enabled {
		space += utoLength
	}
	if x.negotiated {
		space += x.lmdr.space()
	}
	return space
}

// AppendSYN adds the options of a SYN, or of a SYN-ACK if answer is set.
// resent says that earlier ones went unanswered.
func (x *Exchange) AppendSYN(b []byte, answer, resent bool) []byte {
	if resent {
		x.countTimeout()
	}
	b = x.AppendUTO(b)
	if !x.InFallback() && (x.negotiated || x.lmdr.Enabled && !answer) {
		b = x.lmdr.append(b, lmdrField{count: initialCounter, echo: initialCounter})
	}
	return b
}

// AppendUTO adds the UTO value to a segment of the handshake.
func (x *Exchange) AppendUTO(b []byte) []byte {
	if !x.uto.Enabled || x.InFallback() {
		return b
	}
	return appendUTO(b, x.uto.field())
}

// ReceiveSYN reads the options of the peer's SYN or SYN-ACK.
func (x *Exchange) ReceiveSYN(b []byte) {
	r := parse(b, x.lmdr)
	x.readUTO(r)
	// A server cannot know whether its SYN-ACK's offer will arrive, so it assumes so.
	// If it does not, the client ignores the option, and an idle server stops repeating it.
	x.negotiated = x.lmdr.Enabled && r.hasLMDR == valid
	x.counters = newCounters(r.lmdr.count)
}

// Establish ends the handshake, given both initial sequence numbers.
func (x *Exchange) Establish(local, remote uint32) {
	x.counters.leads = local > remote
	x.peerMayLackUTO, x.segmentOwed = x.timeouts >= timeoutsBeforeFallback, false
	x.clearTimeouts()
	if !x.uto.Enabled {
		return
	}
	// The next ACK and the first data repeat the value, because a peer that used a
	// SYN cookie has not kept the SYN's options (RFC 5482, 3).
	x.repeats, x.delivery = 1, awaitingData
	if x.peerMayLackUTO {
		x.repeats = changeRepeats
	}
}

// Append adds the options that are due on s.
func (x *Exchange) Append(b []byte, s Segment) []byte {
	if x.delivery == awaitingData && s.Length > 0 {
		x.delivery, x.utoSeq = awaitingAck, s.Seq
	}
	optionAck, holdsUTOSeq := s.OptionAck || s.Courier, x.utoSeq-s.Seq < s.Length
	if x.InFallback() && !optionAck {
		return b
	}
	x.segmentOwed = x.segmentOwed && s.Resent
	if x.repeats > 0 || x.delivery == awaitingAck && (holdsUTOSeq || optionAck) {
		b = appendUTO(b, x.uto.field())
		x.repeats -= min(x.repeats, 1)
	}
	if x.lmdrDue() {
		b = x.lmdr.append(b, x.counters.send())
	}
	return b
}

// UTODue reports whether the next new data carries the UTO value.
func (x *Exchange) UTODue() bool { return x.repeats > 0 || x.delivery == awaitingData }

// Receive reads the options of a segment that passed TCP's sequence and
// acknowledgment checks, and reports whether they tell of a new move.
func (x *Exchange) Receive(b []byte) (peerMoved bool) {
	if x.Space() == 0 {
		return false
	}
	r := parse(b, x.lmdr)
	x.readUTO(r)
	switch {
	case x.negotiated && r.hasLMDR == valid:
		peerMoved = x.counters.receive(r.lmdr)
	case r.hasLMDR == absent:
		x.counters.receiveWithoutOption()
	}
	if peerMoved {
		x.timeouts, x.segmentOwed = 0, true
	}
	return peerMoved
}

func (x *Exchange) readUTO(r received) {
	if !x.uto.Enabled || r.hasUTO != valid {
		return
	}
	if d := r.uto.duration(); d != 0 || x.uto.Draft03 && r.uto == dontCare {
		x.remote = d
	}
}

// Acknowledged reports that the peer has newly received everything before seq.
func (x *Exchange) Acknowledged(seq uint32) {
	if x.delivery == awaitingAck && int32(seq-x.utoSeq) > 0 {
		x.delivery = delivered
		if x.timeouts >= timeoutsBeforeFallback {
			// Send the value again: the copy that arrived may have had no options.
			x.repeats, x.segmentOwed = max(x.repeats, 1), true
		}
	}
	x.clearTimeouts()
}

// clearTimeouts is called when a segment was acknowledged. In fallback the count
// stays, because a segment without options does not show that they get through.
func (x *Exchange) clearTimeouts() {
	if !x.InFallback() {
		x.timeouts = 0
	}
}

// LinkUp reports that the path works again. A segment is then owed, even if no
// option is due, because a peer that is backed off resumes when it receives one.
func (x *Exchange) LinkUp() {
	x.timeouts, x.segmentOwed = 0, true
	x.repeatUTOIfNeeded()
}

// Moved reports a move of this host.
func (x *Exchange) Moved() {
	x.LinkUp()
	if x.negotiated {
		x.counters.moved()
	}
}

// TimedOut reports an expiry of the retransmission timer.
func (x *Exchange) TimedOut() {
	x.repeatUTOIfNeeded()
	if x.sendingOptions() {
		x.countTimeout()
		x.segmentOwed = x.segmentOwed || x.InFallback()
	}
}

// Repeated takes the options of a probe, or of data that was already acknowledged.
// If it has neither UTO nor LMDR, this end falls back at once. The path may be
// dropping our ACKs for their options, and each one lost costs the peer a timeout.
func (x *Exchange) Repeated(b []byte) {
	x.repeatUTOIfNeeded()
	if !x.sendingOptions() {
		return
	}
	if r := parse(b, x.lmdr); r.hasUTO == absent && r.hasLMDR == absent {
		x.timeouts, x.segmentOwed = timeoutsBeforeFallback, true
	}
}

// sendingOptions reports whether our segments carry an option, or will when resent.
func (x *Exchange) sendingOptions() bool {
	return x.lmdrDue() || x.repeats > 0 || x.delivery == awaitingAck
}

// Probed reports a keep-alive or window probe. Like any segment without the
// option it ends an LMDR echo, as nothing else may arrive for a long time.
func (x *Exchange) Probed() { x.counters.receiveWithoutOption() }

// Owed reports whether an option ACK must be sent now.
func (x *Exchange) Owed() bool { return x.segmentOwed }

// EchoOwed reports whether the peer may be waiting for another LMDR echo. The
// caller limits the rate of the option ACKs that it sends for this.
func (x *Exchange) EchoOwed() bool { return x.counters.owed }

// InFallback reports whether the options are left off all but option ACKs.
func (x *Exchange) InFallback() bool { return x.timeouts == timeoutsBeforeFallback }

// Unconfirmed reports whether the peer may have missed our move or our UTO value.
// The caller then repeats the options on a timer.
func (x *Exchange) Unconfirmed() bool {
	return x.negotiated && x.counters.unechoed() || x.peerMayLackUTO && x.repeats > 0
}

func (x *Exchange) lmdrDue() bool { return x.negotiated && x.counters.due() }

func (x *Exchange) repeatUTOIfNeeded() {
	if x.peerMayLackUTO && x.delivery == awaitingData {
		x.repeats = max(x.repeats, 1)
	}
}

// countTimeout goes 1, 2, 3, 2, 3, so that fallback is on at every other timeout.
func (x *Exchange) countTimeout() {
	x.timeouts++
	if x.timeouts == timeoutsBeforeFallback+2 {
		x.timeouts = timeoutsBeforeFallback
	}
}
