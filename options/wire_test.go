package options

import (
	"bytes"
	"testing"
	"time"
)

func TestUTOIsSecondsThenMinutesRoundedUp(t *testing.T) {
	for _, c := range []struct {
		ask  time.Duration
		wire []byte
	}{
		{time.Nanosecond, []byte{28, 4, 0, 1}},
		{1500 * time.Millisecond, []byte{28, 4, 0, 2}},
		{time.Hour, []byte{28, 4, 0x0e, 0x10}},
		{32767 * time.Second, []byte{28, 4, 0x7f, 0xff}},
		{32768 * time.Second, []byte{28, 4, 0x82, 0x23}},
		{MaxUTO, []byte{28, 4, 0xff, 0xff}},
	} {
		got := appendUTO(nil, encodeUTO(c.ask))
		if !bytes.Equal(got, c.wire) {
			t.Errorf("%v is sent as % x, want % x", c.ask, got, c.wire)
		}
		if r := parse(got, LMDR{}); r.hasUTO != valid || r.uto.duration() < c.ask {
			t.Errorf("%v is read back as %v", c.ask, r.uto.duration())
		}
	}
}

func TestLMDRLayout(t *testing.T) {
	field := lmdrField{count: 6, echo: 3}
	for l, want := range map[LMDR][]byte{
		{}:                                {1, 25, 3, 0b00_110_011},
		{Kind: 254, ExperimentID: 0xabcd}: {1, 1, 1, 254, 5, 0xab, 0xcd, 0b00_110_011},
	} {
		got := l.append(nil, field)
		if !bytes.Equal(got, want) || len(got) != l.space() {
			t.Errorf("%+v is sent as % x, want % x", l, got, want)
		}
		got[len(got)-1] |= 0b11_000_000
		if r := parse(got, l); r.hasLMDR != valid || r.lmdr != field {
			t.Errorf("with the reserved bits set, %+v is read as %+v", l, r)
		}
	}
}

func TestAnotherExperimentIsNotLMDR(t *testing.T) {
	ours := LMDR{Kind: 253, ExperimentID: 1}
	for _, theirs := range []LMDR{{}, {Kind: 253, ExperimentID: 2}, {Kind: 254, ExperimentID: 1}} {
		if r := parse(theirs.append(nil, lmdrField{}), ours); r.hasLMDR != absent {
			t.Errorf("%+v is taken for %+v", theirs, ours)
		}
	}
}

func TestExperimentIsKnownByItsWholeID(t *testing.T) {
	for option, want := range map[string]presence{"\xfd\x03\x00": absent, "\xfd\x04\x00\x01": malformed, "\x04\x02": absent} {
		if r := parse([]byte(option), LMDR{Kind: 253, ExperimentID: 1}); r.hasLMDR != want {
			t.Errorf("% x is read as %+v", option, r)
		}
	}
}

func TestBadOptionsAreNotValid(t *testing.T) {
	for name, b := range map[string][]byte{
		"short":         {28, 3, 1, 25, 2},
		"long":          {28, 5, 0, 9, 0, 25, 4, 0, 0},
		"repeated":      {28, 4, 0, 9, 25, 3, 0, 28, 4, 0, 9, 25, 3, 0},
		"truncated":     {25, 3, 0, 28, 4, 0},
		"no length":     {28, 4, 0, 9, 25},
		"zero length":   {99, 0, 28, 4, 0, 9, 25, 3, 0},
		"after the end": {0, 28, 4, 0, 9, 25, 3, 0},
	} {
		if r := parse(b, LMDR{}); r.hasUTO == valid || r.hasLMDR == valid {
			t.Errorf("%s: % x is read as %+v", name, b, r)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add([]byte{1, 1, 8, 10, 0, 0, 0, 1, 0, 0, 0, 2, 28, 4, 0x80, 9, 1, 25, 3, 0x37}, false)
	f.Add([]byte{1, 1, 1, 253, 5, 0, 7, 0x37}, true)
	f.Fuzz(func(t *testing.T, b []byte, experimental bool) {
		var l LMDR
		if experimental {
			l = LMDR{Kind: 253, ExperimentID: 7}
		}
		r := parse(b, l)
		if r.hasUTO == valid && !bytes.Contains(b, appendUTO(nil, r.uto)) {
			t.Errorf("read UTO %v, which is not in % x", r.uto, b)
		}
		if again := parse(l.append(nil, r.lmdr), l); again.lmdr != r.lmdr {
			t.Errorf("LMDR %+v comes back as %+v", r.lmdr, again.lmdr)
		}
	})
}
