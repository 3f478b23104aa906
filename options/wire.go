// Package options holds UTO (RFC 5482) and LMDR (draft-swami-tcp-lmdr-07) as
// they are on the wire: the codecs, the timeout rule and the counter exchange.
//
// Its types are plain state machines, without I/O, clock, lock or goroutine.
// They are exported for the patched gVisor. Programs use package stack.
package options

import (
	"encoding/binary"
	"time"
)

// The specs' constants.
const (
	kindEnd         = 0
	kindNOP         = 1
	kindLMDR        = 25
	kindUTO         = 28
	kindExperiment1 = 253
	kindExperiment2 = 254

	utoLength              = 4
	lmdrLength             = 3
	experimentalLMDRLength = 5

	utoInMinutes = 1 << 15 // the G bit
	utoValueMask = utoInMinutes - 1

	// MaxUTO is the longest timeout that the option can carry, over 22 days.
	MaxUTO = utoValueMask * time.Minute
)

// utoField is the option's granularity bit and value (RFC 5482, 3.3).
type utoField uint16

// encodeUTO rounds up, so that the peer never waits less than it was asked to.
func encodeUTO(d time.Duration) utoField {
	if seconds := (d + time.Second - 1) / time.Second; seconds <= utoValueMask {
		return utoField(seconds)
	}
	return utoInMinutes | utoField(min((d+time.Minute-1)/time.Minute, utoValueMask))
}

func (f utoField) duration() time.Duration {
	if f&utoInMinutes != 0 {
		return time.Duration(f&utoValueMask) * time.Minute
	}
	return time.Duration(f) * time.Second
}

func appendUTO(b []byte, f utoField) []byte {
	return binary.BigEndian.AppendUint16(append(b, kindUTO, utoLength), uint16(f))
}

// lmdrField is the option's CNTR and ECNT (the draft's section 4).
type lmdrField struct{ count, echo counter }

// space is the room that the option takes, with its padding.
func (l LMDR) space() int {
	if l.experimental() {
		return 8
	}
	return 4
}

func (l LMDR) append(b []byte, f lmdrField) []byte {
	value := byte(f.count<<3 | f.echo)
	if !l.experimental() {
		return append(b, kindNOP, kindLMDR, lmdrLength, value)
	}
	b = append(b, kindNOP, kindNOP, kindNOP, l.Kind, experimentalLMDRLength)
	return append(binary.BigEndian.AppendUint16(b, l.ExperimentID), value)
}

// matches reports whether a whole option is LMDR as l has it, of any length.
func (l LMDR) matches(option []byte) bool {
	if !l.experimental() {
		return option[0] == kindLMDR
	}
	return option[0] == l.Kind && len(option) >= 4 && binary.BigEndian.Uint16(option[2:]) == l.ExperimentID
}

func (l LMDR) length() int {
	if l.experimental() {
		return experimentalLMDRLength
	}
	return lmdrLength
}

// presence tells a segment without an option from one with a bad option: the
// first ends an LMDR exchange, and the second must change nothing.
type presence uint8

const (
	absent presence = iota
	valid
	malformed
)

// withOption is p after one more option of its kind. A second one is malformed,
// because nothing says which of the two the peer meant.
func (p presence) withOption(rightLength bool) presence {
	if p == absent && rightLength {
		return valid
	}
	return malformed
}

// received is what one segment's options say of UTO and LMDR.
type received struct {
	hasUTO, hasLMDR presence
	uto             utoField
	lmdr            lmdrField
}

func parse(b []byte, l LMDR) received {
	var r received
	for len(b) > 0 && b[0] != kindEnd {
		if b[0] == kindNOP {
			b = b[1:]
			continue
		}
		if len(b) < 2 || b[1] < 2 || int(b[1]) > len(b) {
			return received{hasUTO: malformed, hasLMDR: malformed}
		}
		option := b[:b[1]]
		b = b[len(option):]
		switch {
		case option[0] == kindUTO:
			r.hasUTO = r.hasUTO.withOption(len(option) == utoLength)
			r.uto = utoField(binary.BigEndian.Uint16(option[len(option)-2:]))
		case l.matches(option):
			r.hasLMDR = r.hasLMDR.withOption(len(option) == l.length())
			value := counter(option[len(option)-1])
			r.lmdr = lmdrField{count: value >> 3 & counterMask, echo: value & counterMask}
		}
	}
	return r
}
