package sim

import (
	"encoding/hex"
	"testing"
)

func TestOptionsOnTheWire(t *testing.T) {
	for wire, s := range map[string]Segment{
		"1c040384":                 {UTO: &UTO{Value: 900}},
		"1c048258":                 {UTO: &UTO{Minutes: true, Value: 600}},
		"19031500":                 {LMDR: &LMDR{Count: 2, Echo: 5}},
		"fd05abcd3f000000":         {LMDR: &LMDR{Count: 7, Echo: 7, Experiment: 253, ID: 0xabcd}},
		"050a00000001000000020000": {SACK: []Block{{1, 2}}},
		"020405b40303070402000000": {MSS: 1460, WindowScale: new(uint8(7)), SACKPermitted: true},
		"1c030100":                 {Unknown: []byte{KindUTO, 3, 1}},
	} {
		b := s.encodeOptions(0)
		var decoded Segment
		decoded.decodeOptions(b)
		if hex.EncodeToString(b) != wire || decoded.String() != s.String() {
			t.Errorf("%v: encoded as %x, want %s; decoded as %v", s, b, wire, decoded)
		}
	}
}
