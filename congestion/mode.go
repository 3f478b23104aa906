package congestion

import "fmt"

// EifelMode says what is done about needless retransmissions.
type EifelMode uint8

const (
	// EifelRespond detects them (RFC 3522) and undoes their harm (RFC 4015).
	// DSACK (RFC 3708) and F-RTO (RFC 5682) find those that timestamps miss.
	EifelRespond EifelMode = iota
	// EifelOff neither detects nor undoes.
	EifelOff
	// EifelDetect only counts.
	EifelDetect
	// EifelSafe responds only to the safe variant (RFC 3522, 3.4), and so
	// does not take the receiver's word for what it received.
	EifelSafe
)

var eifelModeNames = [...]string{EifelRespond: "respond", EifelOff: "off", EifelDetect: "detect", EifelSafe: "safe"}

// String returns off, detect, respond or safe.
func (m EifelMode) String() string {
	if int(m) >= len(eifelModeNames) {
		return fmt.Sprintf("EifelMode(%d)", uint8(m))
	}
	return eifelModeNames[m]
}

// MarshalText returns the mode's name, or an error if it has none.
func (m EifelMode) MarshalText() ([]byte, error) {
	return []byte(m.String()), new(EifelMode).UnmarshalText([]byte(m.String()))
}

// UnmarshalText reads what String returns.
func (m *EifelMode) UnmarshalText(text []byte) error {
	for mode, name := range eifelModeNames {
		if name == string(text) {
			*m = EifelMode(mode)
			return nil
		}
	}
	return fmt.Errorf("%q is no Eifel mode: choose off, detect, respond or safe", text)
}
