// Package bridge is the contract between the patched gVisor and the code that
// uses it. The patched types implement its interfaces and the unpatched ones
// do not, so the same source compiles against both.
//
// It is exported for the patched gVisor. Programs use package stack.
package bridge

import (
	"errors"
	"fmt"
	"net/netip"
	"time"

	"github.com/uto-stack/uto-stack/congestion"
	"github.com/uto-stack/uto-stack/options"
)

// Protocol is implemented by the patched TCP protocol of a gVisor stack.
type Protocol interface {
	// Extensions returns what new endpoints start with: at first, Plain.
	Extensions() Settings
	// SetExtensions changes what new endpoints start with.
	SetExtensions(Settings) error
	// SetUTOPolicy replaces the defences against long timeouts.
	SetUTOPolicy(options.UTOPolicy) error
	// Confine is for a stack whose sockets belong to untrusted programs. From then
	// on a UserTimeout counts only up to the endpoint's upper UTO limit.
	Confine()
	// Events returns the feed of what the extensions do on this stack.
	Events() *Feed
	// Stepped stops the protocol's goroutines, before any endpoint exists.
	// From then on segments are handled only inside the function that it
	// returns, which runs until none is left and reports whether there was any.
	Stepped() (step func() bool)
}

// Endpoint is implemented by the patched TCP endpoint.
type Endpoint interface {
	// Extensions returns the endpoint's settings.
	Extensions() Settings
	// SetExtensions changes them. Plain, LMDR and ECN are settled by the handshake,
	// and a later change to one of them is an error.
	SetExtensions(Settings) error
	// SetExtensionOption changes them in one step, as [SocketOption.Set] does.
	SetExtensionOption(option SocketOption, value int32) error
	// ExtensionInfo brings the user timeout up to date with the stack's load, and
	// returns the endpoint's state. It works on plain ones too.
	ExtensionInfo() Info
	// PeerTimeoutChanged returns a channel that is closed when Info.UTO.Remote
	// next changes or the connection ends. It is nil if that cannot happen: on
	// a plain endpoint, or one that has ended.
	PeerTimeoutChanged() <-chan struct{}
	// Moved reports that the path has changed. It has taken effect on return.
	Moved()
	// LinkUp reports that the same path works again. It resets nothing.
	LinkUp()
}

// Settings are the TCP settings of a stack, a listener or a connection. The
// zero value has the new loss recovery and Eifel on, and sends no new option.
type Settings struct {
	// Plain turns everything off: TCP sends exactly what stock gVisor sends.
	Plain bool
	// UserTimeout is the application's own limit on time without progress, as
	// TCP_USER_TIMEOUT sets it. Unless zero, it overrides what UTO would adopt.
	UserTimeout time.Duration
	// UTO sets up the User Timeout Option.
	UTO options.UTO
	// Eifel says what is done about needless retransmissions.
	Eifel congestion.EifelMode
	// LMDR sets up the option that tells the peer of a move.
	LMDR options.LMDR
	// ECN asks for Explicit Congestion Notification (RFC 3168), and agrees to it.
	ECN bool
}

// Validate reports the settings that cannot be used.
func (s Settings) Validate() error {
	if s.Plain && (s.UTO.Enabled || s.LMDR.Enabled) {
		return errors.New("stock TCP has neither UTO nor LMDR: turn those off, or do not ask for stock (Plain in Go)")
	}
	if s.Plain && s.ECN {
		return errors.New("stock TCP has no ECN: turn that off, or do not ask for stock (Plain in Go)")
	}
	if s.UserTimeout < 0 {
		return fmt.Errorf("the user timeout %v is negative: give a positive one, or zero for none", s.UserTimeout)
	}
	_, badMode := s.Eifel.MarshalText()
	return errors.Join(badMode, s.UTO.Validate(), s.LMDR.Validate())
}

// Info is a snapshot of one connection.
type Info struct {
	Local, Remote netip.AddrPort
	// State is gVisor's name for the TCP state, such as ESTABLISHED.
	State string
	// Cwnd, Ssthresh and InFlight count segments of up to MSS bytes. Ssthresh
	// is math.MaxInt32 until something lowers it.
	Cwnd, Ssthresh, InFlight, MSS int
	// RTT is the smoothed round-trip time, or zero before the path's first
	// sample. RTO includes back-off.
	RTT, RTTVar, RTO time.Duration
	// Retransmits counts resent segments, and Timeouts expiries of the RTO.
	Retransmits, Timeouts uint64

	UTO   UTOInfo
	Eifel EifelInfo
	LMDR  LMDRInfo
	// CongestionControl is the algorithm that runs: bbr, cubic or reno.
	CongestionControl string
	BBR               congestion.BBRStatus
	ECN               ECNInfo
}

// ECNInfo is ECN's part of [Info].
type ECNInfo struct {
	// Negotiated reports whether both ends agreed to it.
	Negotiated bool
	// Marks counts the marks that this end has answered as a sender: at most one in a window.
	Marks int
}

// UTOInfo is the user timeout's part of [Info].
type UTOInfo struct {
	// Advertised is the value as it is sent, or zero with UTO off.
	Advertised time.Duration
	// Remote is the peer's latest value, or zero if it has given none.
	Remote time.Duration
	// Effective is the timeout in force. Zero leaves it to the retry count.
	Effective time.Duration
	// Changeable reports whether the peer's value can be adopted.
	Changeable bool
}

// EifelInfo is Eifel's part of [Info].
type EifelInfo struct {
	// SpuriousTimeouts and SpuriousFastRetransmits count what RFC 3522 found.
	SpuriousTimeouts, SpuriousFastRetransmits int
	// SpuriousRecovery is its result for the latest recovery: 0 if that was
	// needed, 1 (SPUR_TO) for a timeout, and dupacks+1 for a fast retransmit.
	SpuriousRecovery int
	// Undos counts the recoveries undone, including those that DSACK or F-RTO found.
	Undos int
}

// LMDRInfo is LMDR's part of [Info].
type LMDRInfo struct {
	// Negotiated reports whether both ends offered the option.
	Negotiated bool
	// LocalMoves and RemoteMoves count the resets for each end's moves.
	LocalMoves, RemoteMoves int
}
