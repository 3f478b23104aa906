package stack

import (
	"context"
	"iter"

	"github.com/uto-stack/uto-stack/fork/bridge"
)

// Event is one thing that the extensions did to a connection, from [Stack.Events]. It has
// a Kind, a Time, the addresses Local and Remote, and the connection's window and
// timeouts just afterwards. [bridge.Event] lists the fields.
type Event = bridge.Event

// EventKind says what an [Event] reports, such as [EventLocalMove]. It prints as a
// name, such as local_move. Later versions may add kinds.
type EventKind = bridge.EventKind

// The values of [EventKind].
const (
	// EventPeerUTOChanged means that the peer advertised its first timeout, or another.
	EventPeerUTOChanged = bridge.EventPeerUTOChanged
	// EventUserTimeoutChanged means that a timeout came into force, changed or was lifted.
	EventUserTimeoutChanged = bridge.EventUserTimeoutChanged
	// EventUserTimeoutExpired means that the connection gave up. With no
	// timeout in force, it ran out of retries.
	EventUserTimeoutExpired = bridge.EventUserTimeoutExpired
	// EventRetransmissionTimeout means that the RTO expired.
	EventRetransmissionTimeout = bridge.EventRetransmissionTimeout
	// EventSpuriousTimeout means that Eifel found such a timeout needless.
	EventSpuriousTimeout = bridge.EventSpuriousTimeout
	// EventSpuriousFastRetransmit means that Eifel found a fast retransmit needless.
	EventSpuriousFastRetransmit = bridge.EventSpuriousFastRetransmit
	// EventUndo means that a needless recovery was undone.
	EventUndo = bridge.EventUndo
	// EventLocalMove means that the connection started afresh because this host moved.
	EventLocalMove = bridge.EventLocalMove
	// EventRemoteMove means the same for a move that the peer told of by LMDR.
	EventRemoteMove = bridge.EventRemoteMove
	// EventLinkUp means that the connection was told that its path works again.
	EventLinkUp = bridge.EventLinkUp
)

// Events returns what the extensions do to every connection, from this call
// until ctx ends or the stack is closed. The sequence waits for each event, and
// is for one goroutine. End ctx to free its queue.
//
// A slow reader never holds TCP up: it loses the oldest events, and the Missed
// field of the next says how many.
func (s *Stack) Events(ctx context.Context) iter.Seq[Event] {
	return s.protocol.Events().Subscribe(ctx)
}
