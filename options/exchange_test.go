package options

import (
	"strings"
	"testing"
	"time"
)

var (
	utoOn, lmdrOn = UTO{Enabled: true}, LMDR{Enabled: true}
	peersUTO      = appendUTO(nil, encodeUTO(time.Hour))
)

func peersLMDR(count, echo counter) []byte { return lmdrOn.append(nil, lmdrField{count, echo}) }

// letters returns U for UTO and L for LMDR, or a dash for neither.
func letters(b []byte) string {
	r := parse(b, lmdrOn)
	return map[[2]presence]string{{absent, absent}: "-", {valid, absent}: "U", {absent, valid}: "L", {valid, valid}: "UL"}[[2]presence{r.hasUTO, r.hasLMDR}]
}

// events are what can happen to an Exchange in a script.
var events = map[string]func(*Exchange){
	"established":  func(x *Exchange) { x.ReceiveSYN(peersLMDR(7, 7)); x.Establish(2, 1) },
	"follows":      func(x *Exchange) { x.Establish(1, 2) },
	"peer-still":   func(x *Exchange) { x.Receive(peersLMDR(7, 7)) },
	"unnegotiated": func(x *Exchange) { x.ReceiveSYN(nil); x.Establish(2, 1) },
	"change":       func(x *Exchange) { x.Configure(UTO{Enabled: true, Advertise: time.Hour}, x.lmdr) },
	"uto-on":       func(x *Exchange) { x.Configure(utoOn, x.lmdr) },
	"uto-off":      func(x *Exchange) { x.Configure(UTO{}, x.lmdr) },
	"lmdr-off":     func(x *Exchange) { x.Configure(x.uto, LMDR{}) },
	"acked0":       func(x *Exchange) { x.Acknowledged(0) },
	"acked1":       func(x *Exchange) { x.Acknowledged(10) },
	"timeout":      (*Exchange).TimedOut,
	"link-up":      (*Exchange).LinkUp,
	"move":         (*Exchange).Moved,
	"probed":       (*Exchange).Probed,
	"peer-moves":   func(x *Exchange) { x.Receive(peersLMDR(6, 7)) },
	"peer-echoes":  func(x *Exchange) { x.Receive(peersLMDR(7, 6)) },
	"peer-both":    func(x *Exchange) { x.Receive(peersLMDR(6, 6)) },
	"peer-plain":   func(x *Exchange) { x.Receive(nil) },
	"repeat":       func(x *Exchange) { x.Repeated(nil) },
	"repeat-uto":   func(x *Exchange) { x.Repeated(peersUTO) },
	"repeat-lmdr":  func(x *Exchange) { x.Repeated(peersLMDR(7, 7)) },
}

var questions = map[string]func(*Exchange) bool{
	"owed": (*Exchange).Owed, "echo-owed": (*Exchange).EchoOwed, "uto-due": (*Exchange).UTODue,
	"unconfirmed": (*Exchange).Unconfirmed, "fallback": (*Exchange).InFallback,
}

// segments has two data segments of ten bytes, numbered 0 and 1.
var segments = map[string]Segment{
	"ack": {Seq: 20}, "option-ack": {Seq: 20, OptionAck: true},
	"data0": {Length: 10}, "data1": {Seq: 10, Length: 10}, "resend0": {Length: 10, Resent: true},
}

// play runs a script on an Exchange with both options on. A word is an event, a
// question that must hold (or not, after a !), or a segment with the options it must get.
func play(t *testing.T, script string) {
	var x Exchange
	x.Configure(utoOn, lmdrOn)
	for i, word := range strings.Fields(script) {
		name, want, isSegment := strings.Cut(word, ":")
		asked, negated := strings.CutPrefix(word, "!")
		switch s, known := segments[name]; {
		case isSegment:
			got := "no such segment"
			if known {
				got = letters(x.Append(nil, s))
			} else if name == "syn" || name == "resyn" {
				got = letters(x.AppendSYN(nil, false, name == "resyn"))
			}
			if got != want {
				t.Fatalf("word %d, %s: got %s", i+1, word, got)
			}
		case questions[asked] == nil:
			events[word](&x)
		case questions[asked](&x) == negated:
			t.Fatalf("word %d, %s, does not hold", i+1, word)
		}
	}
}

func TestWhichSegmentsCarryTheOptions(t *testing.T) {
	const idle = "established data0:U acked1 "
	const lossyHandshake = "syn:UL resyn:UL resyn:- established "
	for name, script := range map[string]string{
		"UTO is on the first ACK and the first data": "established !owed !unconfirmed ack:U ack:- uto-due data0:U !uto-due data1:-",
		"UTO is resent until it is acknowledged":     "established data0:U acked0 resend0:U option-ack:U acked1 !owed resend0:- option-ack:-",
		"UTO is not on the data before its own":      "established data1:U resend0:-",
		"an early ACK does not deliver UTO":          "established ack:U acked1 data1:U",
		"a change goes out three times":              idle + "change owed unconfirmed data1:U !owed uto-due ack:U ack:U !unconfirmed ack:-",
		"the same value is no change":                idle + "uto-on !owed ack:-",
		"UTO stops when it is turned off":            "established uto-off !owed data0:- uto-on owed ack:U",
		"options that are off are never sent":        "uto-off lmdr-off syn:- established data0:- move ack:- !unconfirmed",
		"LMDR must be negotiated":                    "unnegotiated data0:U peer-moves !owed !echo-owed move ack:- !unconfirmed",

		"a handshake in fallback repeats UTO":          lossyHandshake + "unconfirmed fallback option-ack:U option-ack:U option-ack:U !unconfirmed",
		"a handshake with options ends the count":      "syn:UL resyn:UL established data0:U timeout !fallback",
		"a link-up repeats a value that may be lost":   idle + "change ack:U ack:U ack:U link-up owed ack:U ack:-",
		"a link-up repeats no value from a handshake":  "established ack:U link-up ack:-",
		"a link-up repeats no value that is delivered": idle + "change data0:U ack:U ack:U acked1 link-up ack:-",

		"every other timeout falls back": "established data0:U timeout !owed resend0:U timeout owed resend0:- option-ack:U " +
			"timeout !owed resend0:U timeout resend0:- timeout resend0:U",
		"a move alone can fall back":          idle + "move ack:L timeout timeout fallback",
		"a change alone can fall back":        idle + "change timeout owed timeout fallback",
		"no option, no fallback":              idle + "timeout timeout repeat !fallback !owed",
		"progress ends the count":             "established data0:U timeout acked0 timeout !fallback",
		"progress in fallback repeats UTO":    "established data0:U timeout timeout option-ack:U acked1 fallback owed option-ack:U",
		"the peer's move ends the fallback":   "established data0:U timeout timeout option-ack:U peer-moves owed !fallback",
		"a repeat without options falls back": "established data0:U repeat-uto repeat-lmdr !fallback repeat fallback owed",

		"a move is repeated until its echo":         idle + "move unconfirmed echo-owed ack:L ack:L peer-echoes !unconfirmed ack:-",
		"an echo lasts until a plain segment":       idle + "peer-moves ack:L ack:L peer-plain ack:-",
		"an echo lasts until a probe":               idle + "peer-moves ack:L probed ack:-",
		"an echo is sent at least once":             idle + "peer-moves peer-plain ack:L ack:-",
		"a counter that was never sent is not kept": idle + "peer-echoes !unconfirmed",
		"a fourth move waits for an echo":           idle + "move move move move ack:L peer-still !echo-owed peer-echoes echo-owed",
		"the other end answers every option":        "established follows data0:U move peer-both ack:L peer-both echo-owed",
		"the leader answers at doubling intervals": idle + "move peer-both ack:L peer-both peer-both !echo-owed peer-both ack:L " +
			"peer-both peer-both peer-both peer-both !echo-owed peer-both echo-owed",
	} {
		t.Run(name, func(t *testing.T) { play(t, script) })
	}
}

func TestDontCareIsSentWhenUTOIsTurnedOn(t *testing.T) {
	var x Exchange
	u := UTO{Draft03: true, DontCare: true}
	x.Configure(u, LMDR{})
	u.Enabled = true
	x.Configure(u, LMDR{})
	if !x.Owed() {
		t.Error("no segment is owed")
	}
}
