package bridge

import (
	"fmt"
	"net/netip"
	"time"
)

// EventKind says what an [Event] reports. Later versions may add kinds.
type EventKind uint8

// Package stack says what each kind means.
const (
	EventPeerUTOChanged EventKind = iota + 1
	EventUserTimeoutChanged
	EventUserTimeoutExpired
	EventRetransmissionTimeout
	EventSpuriousTimeout
	EventSpuriousFastRetransmit
	EventUndo
	EventLocalMove
	EventRemoteMove
	EventLinkUp
)

var eventNames = [...]string{
	EventPeerUTOChanged:         "peer_uto_changed",
	EventUserTimeoutChanged:     "user_timeout_changed",
	EventUserTimeoutExpired:     "user_timeout_expired",
	EventRetransmissionTimeout:  "retransmission_timeout",
	EventSpuriousTimeout:        "spurious_timeout",
	EventSpuriousFastRetransmit: "spurious_fast_retransmit",
	EventUndo:                   "undo",
	EventLocalMove:              "local_move",
	EventRemoteMove:             "remote_move",
	EventLinkUp:                 "link_up",
}

// String returns the kind's name in "ctl events" and in the metrics.
func (k EventKind) String() string {
	if k == 0 || int(k) >= len(eventNames) {
		return fmt.Sprintf("EventKind(%d)", uint8(k))
	}
	return eventNames[k]
}

// Event is one thing that the extensions did to a connection. Its figures are
// those just afterwards, in the units of [Info].
type Event struct {
	Kind EventKind
	// Time is by the stack's clock.
	Time          time.Time
	Local, Remote netip.AddrPort

	Cwnd, Ssthresh int
	RTT, RTO       time.Duration
	// RemoteUTO is the peer's value, and EffectiveUTO the timeout in force. Zero
	// means none.
	RemoteUTO, EffectiveUTO time.Duration

	// Missed counts the events, of any connection, that this reader lost just
	// before this one because it fell behind.
	Missed int
}
