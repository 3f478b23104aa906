package lookup

import (
	"encoding/binary"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
)

// The messages are read here, and not by x/net's dnsmessage. No package of netstack
// imports that module, so it is missing from the go.sum of the library's importers.

// The format of RFC 1035: sizes (2.3.4), types (3.2.2, and RFC 3596) and the header (4.1.1).
const (
	maxLabel   = 63
	maxName    = 255
	headerSize = 12

	typeA    = 1
	typeAAAA = 28
	classIN  = 1

	flagResponse           = 1 << 15
	flagAuthoritative      = 1 << 10
	flagTruncated          = 1 << 9
	flagRecursionDesired   = 1 << 8
	flagRecursionAvailable = 1 << 7
	rcodeMask              = 0xf

	rcodeSuccess   = 0
	rcodeNameError = 3
)

var rcodeNames = map[uint16]string{1: "FORMERR", 2: "SERVFAIL", 4: "NOTIMP", 5: "REFUSED"}

// A question asks for one type of record.
type question struct {
	// name is as [encodeName] returns it.
	name []byte
	kind uint16
}

// An answer is what a stub resolver needs of a response.
type answer struct {
	flags uint16
	// records counts the answer section, and addrs are its addresses of the type that
	// was asked for. Aliases are skipped, as a recursive server has followed them.
	records int
	addrs   []netip.Addr
}

func (a answer) has(flag uint16) bool { return a.flags&flag != 0 }
func (a answer) rcode() uint16        { return a.flags & rcodeMask }

// encodeName returns a name as labels, in lower case (RFC 1035, 3.1).
func encodeName(name string) (encoded []byte, ok bool) {
	for label := range strings.SplitSeq(strings.TrimSuffix(name, "."), ".") {
		if label == "" || len(label) > maxLabel || strings.ContainsFunc(label, func(r rune) bool { return r <= ' ' || r > '~' }) {
			return nil, false
		}
		encoded = append(append(encoded, byte(len(label))), strings.ToLower(label)...)
	}
	return append(encoded, 0), len(encoded) < maxName
}

// query returns a message with a new, unguessable ID.
func (q question) query() []byte {
	var header [headerSize]byte
	binary.BigEndian.PutUint16(header[:], uint16(rand.Uint32()))
	binary.BigEndian.PutUint16(header[2:], flagRecursionDesired)
	binary.BigEndian.PutUint16(header[4:], 1)
	message := binary.BigEndian.AppendUint16(append(header[:], q.name...), q.kind)
	return binary.BigEndian.AppendUint16(message, classIN)
}

// answerTo rejects what is malformed or meant for another query (RFC 5452,
// 9.1). A truncated message may end anywhere after its question.
func answerTo(query, message []byte) (a answer, ok bool) {
	if len(message) < headerSize || field(message, 0) != field(query, 0) {
		return a, false
	}
	a = answer{flags: field(message, 2), records: int(field(message, 6))}
	questions := field(message, 4)
	switch {
	case !a.has(flagResponse):
		return a, false
	case questions == 0: // Some servers refuse without repeating the question.
		return a, a.rcode() != rcodeSuccess && a.rcode() != rcodeNameError
	case questions != 1 || len(message) < len(query) || !slices.EqualFunc(query[headerSize:], message[headerSize:len(query)], equalFold):
		return a, false
	}
	kind, rest := field(query, len(query)-4), message[len(query):]
	for range a.records {
		// After its name, a record has a type, a class, a TTL and the length of its data (RFC 1035, 4.1.3).
		const fixed = 10
		rest = skipName(rest)
		if len(rest) < fixed || len(rest) < fixed+int(field(rest, 8)) {
			return a, a.has(flagTruncated)
		}
		data := rest[fixed:][:field(rest, 8)]
		if field(rest, 0) == kind && field(rest, 2) == classIN {
			addr, valid := netip.AddrFromSlice(data)
			if !valid || addr.Is4() != (kind == typeA) {
				return a, false
			}
			a.addrs = append(a.addrs, addr)
		}
		rest = rest[fixed+len(data):]
	}
	return a, true
}

// skipName returns what follows a name, which ends at the root or at a pointer
// (RFC 1035, 4.1.4). It returns nothing if the name is malformed.
func skipName(message []byte) []byte {
	const pointer = 0xc0
	for len(message) > 1 {
		switch length := int(message[0]); {
		case length == 0:
			return message[1:]
		case length >= pointer:
			return message[2:]
		case length > maxLabel || length >= len(message):
			return nil
		default:
			message = message[1+length:]
		}
	}
	return nil
}

func field(message []byte, offset int) uint16 { return binary.BigEndian.Uint16(message[offset:]) }

// equalFold compares a byte of a query, whose letters are small, with its echo (RFC 4343).
func equalFold(asked, echoed byte) bool {
	return echoed == asked || 'a' <= asked && asked <= 'z' && echoed == asked-'a'+'A'
}
