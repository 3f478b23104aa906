package options

import "time"

const (
	// A pure ACK is never acknowledged, so a change goes out on this many
	// segments (RFC 5482, 3: the exchange is not reliable).
	changeRepeats = 3
	// From this many setbacks on, every other try leaves the options off.
	setbacksBeforeFallback = 2
)

// Exchange decides which segments of one connection carry UTO and LMDR, and
// keeps what the peer's options have said. The zero value sends nothing.
//
// Some paths drop segments that carry unknown options, and from here that looks
// just like an outage (RFC 5482, 4.1). So the options are never given up. While
// the Exchange falls back, ordinary segments go bare, and the options ride on
// couriers: extra ACKs, whose loss costs nothing.
type Exchange struct {
	uto    UTO
	remote time.Duration // REMOTE_UTO
	// carrier is the sequence number of the data that last took the UTO value.
	carrier  uint32
	carriage carriage
	// repeats is the number of segments still to carry the value.
	repeats uint8
	// doubted is set if the handshake may not have told the peer the value.
	doubted bool

	lmdr       LMDR
	negotiated bool
	counters   counters

	setbacks uint8
	// courierOwed asks for a segment at once, whatever else is being sent.
	courierOwed bool
}

// carriage follows the UTO value until data that carried it is acknowledged.
type carriage uint8

const (
	delivered carriage = iota
	awaitingData
	awaitingAck
)

// Segment describes an outgoing segment.
type Segment struct {
	// Seq and Length give its place in sequence space, a FIN included.
	Seq, Length uint32
	// Resent marks old data. If the peer has it already, it ignores the options.
	Resent bool
	// Courier marks an ACK that is sent only for the options' sake.
	Courier bool
}

// Configure applies new settings. A changed UTO value is then [Exchange.Owed].
func (x *Exchange) Configure(u UTO, l LMDR) {
	changed := u.Enabled && (!x.uto.Enabled || u.field() != x.uto.field())
	x.uto, x.lmdr = u, l
	switch {
	case !u.Enabled:
		x.remote, x.repeats, x.carriage = 0, 0, delivered
	case changed:
		x.repeats, x.carriage, x.doubted, x.courierOwed = changeRepeats, awaitingData, true, true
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
		x.countSetback()
	}
	b = x.AppendUTO(b)
	if !x.fallingBack() && (x.negotiated || x.lmdr.Enabled && !answer) {
		b = x.lmdr.append(b, lmdrField{count: initialCounter, echo: initialCounter})
	}
	return b
}

// AppendUTO adds the UTO value to a segment of the handshake.
func (x *Exchange) AppendUTO(b []byte) []byte {
	if !x.uto.Enabled || x.fallingBack() {
		return b
	}
	return appendUTO(b, x.uto.field())
}

// ReceiveSYN reads the options of the peer's SYN or SYN-ACK.
func (x *Exchange) ReceiveSYN(b []byte) {
	r := parse(b, x.lmdr)
	x.readUTO(r)
	x.negotiated = x.lmdr.Enabled && r.hasLMDR == valid
	x.counters = newCounters(r.lmdr.count)
}

// Establish ends the handshake, given both initial sequence numbers.
func (x *Exchange) Establish(local, remote uint32) {
	x.counters.leads = local > remote
	x.doubted, x.courierOwed = x.setbacks >= setbacksBeforeFallback, false
	x.gotThrough()
	if !x.uto.Enabled {
		return
	}
	// A peer that used a SYN cookie has forgotten the SYN (RFC 5482, 3), and
	// first keeps state from the ACK or, if that is lost, from the first data.
	x.repeats, x.carriage = 1, awaitingData
	if x.doubted {
		x.repeats = changeRepeats
	}
}

// Append adds the options that are due on s.
func (x *Exchange) Append(b []byte, s Segment) []byte {
	withUTO := x.boardUTO(s) || x.repeats > 0
	if x.fallingBack() && !s.Courier {
		return b
	}
	x.courierOwed = x.courierOwed && s.Resent
	if withUTO || s.Courier && x.carriage == awaitingAck {
		b = appendUTO(b, x.uto.field())
		x.repeats -= min(x.repeats, 1)
	}
	if x.lmdrDue() {
		b = x.lmdr.append(b, x.counters.send())
	}
	return b
}

// UTODue reports whether the next new data carries the UTO value.
func (x *Exchange) UTODue() bool { return x.repeats > 0 || x.carriage == awaitingData }

// boardUTO reports whether s is the data that carries the value, or a resend.
func (x *Exchange) boardUTO(s Segment) bool {
	if x.carriage == awaitingData && s.Length > 0 {
		x.carriage, x.carrier = awaitingAck, s.Seq
	}
	return x.carriage == awaitingAck && x.carrier-s.Seq < s.Length
}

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
		x.counters.receiveBare()
	}
	if peerMoved {
		x.setbacks, x.courierOwed = 0, true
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
	if x.carriage == awaitingAck && int32(seq-x.carrier) > 0 {
		x.carriage = delivered
		if x.setbacks >= setbacksBeforeFallback {
			// The copy that arrived may have been a bare one.
			x.repeats, x.courierOwed = max(x.repeats, 1), true
		}
	}
	x.gotThrough()
}

// gotThrough ends any suspicion of the options, if they were on the last try.
func (x *Exchange) gotThrough() {
	if !x.fallingBack() {
		x.setbacks = 0
	}
}

// LinkUp reports that the path works again. A peer that is backed off resumes
// when it hears from us, so a segment is owed with or without options.
func (x *Exchange) LinkUp() {
	x.setbacks, x.courierOwed = 0, true
	x.repeatIfDoubted()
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
	if x.repeatIfDoubted(); x.atStake() {
		x.countSetback()
		x.courierOwed = x.courierOwed || x.fallingBack()
	}
}

// Repeated reports a probe, or a resend of what we have acknowledged, with its
// options. If it is bare, the peer may be falling back, and would wait through
// two more timeouts for each of our tries: so this end falls back at once.
func (x *Exchange) Repeated(b []byte) {
	if x.repeatIfDoubted(); !x.atStake() {
		return
	}
	if r := parse(b, x.lmdr); r.hasUTO == absent && r.hasLMDR == absent {
		x.setbacks, x.courierOwed = setbacksBeforeFallback, true
	}
}

// atStake reports whether our segments carry an option, or will when resent.
func (x *Exchange) atStake() bool { return x.lmdrDue() || x.repeats > 0 || x.carriage == awaitingAck }

// Probed reports a keep-alive or window probe. Like any segment without the
// option it ends an LMDR echo, as nothing else may arrive for a long time.
func (x *Exchange) Probed() { x.counters.receiveBare() }

// Owed reports whether a courier must go now.
func (x *Exchange) Owed() bool { return x.courierOwed }

// EchoOwed reports whether the peer may be waiting for another LMDR echo. The
// caller limits the rate of the couriers that it sends for this.
func (x *Exchange) EchoOwed() bool { return x.counters.owed }

// RidesOnData reports whether resent data repeats our news, without a courier.
func (x *Exchange) RidesOnData() bool { return !x.fallingBack() }

// Unconfirmed reports whether news of ours may have been lost, and should be
// repeated now and then.
func (x *Exchange) Unconfirmed() bool {
	return x.negotiated && x.counters.unechoed() || x.doubted && x.repeats > 0
}

func (x *Exchange) lmdrDue() bool { return x.negotiated && x.counters.due() }

func (x *Exchange) repeatIfDoubted() {
	if x.doubted && x.carriage == awaitingData {
		x.repeats = max(x.repeats, 1)
	}
}

func (x *Exchange) countSetback() {
	if x.setbacks++; x.setbacks == setbacksBeforeFallback+2 {
		x.setbacks = setbacksBeforeFallback
	}
}

func (x *Exchange) fallingBack() bool { return x.setbacks == setbacksBeforeFallback }
