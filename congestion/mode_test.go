package congestion

import (
	"testing"
)

func TestOnlyKnownEifelModesHaveText(t *testing.T) {
	for mode, name := range map[EifelMode]string{EifelRespond: "respond", EifelOff: "off", EifelDetect: "detect", EifelSafe: "safe"} {
		text, err := mode.MarshalText()
		expect(t, "text", string(text), name)
		expect(t, "error", err, nil)
		var read EifelMode
		expect(t, "error", read.UnmarshalText(text), nil)
		expect(t, "mode read back", read, mode)
	}
	text, err := (EifelSafe + 1).MarshalText()
	expect(t, "text of an unknown mode", string(text), "EifelMode(4)")
	expect(t, "refusal of an unknown mode", err != nil, true)
}
