package stack

import (
	"github.com/uto-stack/uto-stack/congestion"
	"github.com/uto-stack/uto-stack/fork/bridge"
	"github.com/uto-stack/uto-stack/options"
)

// TCP holds the settings of a stack, a listener or a connection. The zero value
// has the new loss recovery and Eifel on, and sends no new option. Its fields,
// from [bridge.Settings], are:
//
//	UTO         UTO           // the User Timeout Option
//	UserTimeout time.Duration // the program's own limit on time without progress: it overrides UTO's
//	Eifel       EifelMode     // what is done about needless retransmissions
//	LMDR        LMDR          // the option that tells the peer of a move
//	ECN         bool          // Explicit Congestion Notification (RFC 3168), if the peer agrees
//	Plain       bool          // everything off: TCP sends what stock gVisor sends
type TCP = bridge.Settings

// UTO sets up the User Timeout Option (RFC 5482). The zero value is off. With it on, a
// connection waits out an outage for the longer of the two ends' values, within its own
// limits. The main fields of [options.UTO] are:
//
//	Enabled   bool          // sends the option, and heeds the peer's
//	Advertise time.Duration // the wait asked of the peer: 15 minutes if zero
//	Min, Max  time.Duration // the limits: 100 seconds and 24 hours if zero
//	Fixed     bool          // reports the peer's value, but never adopts it
type UTO = options.UTO

// UTOPolicy is a stack's defence against peers that ask for long timeouts. The zero
// value is safe: it lets 10,000 connections wait longer for their peer's sake, and 256
// for any one peer. [options.UTOPolicy] has the fields that change those caps, trust
// some peers, and lower the limit by peer or by link.
type UTOPolicy = options.UTOPolicy

// LMDR sets up the option that tells the peer of a move: see [Stack.Moved]. The zero
// value is off, and LMDR{Enabled: true} offers it in the handshake. [options.LMDR] has
// the fields for an experimental option kind.
type LMDR = options.LMDR

// EifelMode says what is done about needless retransmissions. It is [EifelRespond],
// [EifelOff], [EifelDetect] or [EifelSafe].
type EifelMode = congestion.EifelMode

// ConnInfo is a snapshot of one connection, from [Conn.Info] or [Stack.Conns]. The
// main fields of [bridge.Info] are:
//
//	Local, Remote         netip.AddrPort
//	State                 string        // such as ESTABLISHED
//	CongestionControl     string        // bbr, cubic or reno
//	Cwnd, InFlight        int           // in segments of up to MSS bytes
//	RTT, RTO              time.Duration
//	Retransmits, Timeouts uint64
//
// Its fields UTO, Eifel, LMDR, ECN and BBR are a [UTOInfo], an [EifelInfo], an [LMDRInfo],
// an [ECNInfo] and a [BBRInfo].
type ConnInfo = bridge.Info

// UTOInfo is the user timeout's part of [ConnInfo]: this end's value (Advertised), the
// peer's (Remote), and the timeout in force (Effective). See [bridge.UTOInfo].
type UTOInfo = bridge.UTOInfo

// EifelInfo is Eifel's part of [ConnInfo]. It counts SpuriousTimeouts,
// SpuriousFastRetransmits and Undos. See [bridge.EifelInfo].
type EifelInfo = bridge.EifelInfo

// LMDRInfo is LMDR's part of [ConnInfo]: whether both ends offered it (Negotiated), and
// the counts LocalMoves and RemoteMoves. See [bridge.LMDRInfo].
type LMDRInfo = bridge.LMDRInfo

// ECNInfo is ECN's part of [ConnInfo]: whether both ends agreed to it (Negotiated), and
// how many Marks this end has answered. See [bridge.ECNInfo].
type ECNInfo = bridge.ECNInfo

// BBRInfo is BBR's part of [ConnInfo]: its State and MinRTT, and its Bandwidth and
// PacingRate in bits a second. See [congestion.BBRStatus].
type BBRInfo = congestion.BBRStatus

// The values of [EifelMode].
const (
	// EifelRespond detects needless retransmissions (RFC 3522) and undoes
	// their harm (RFC 4015). It is the default.
	EifelRespond = congestion.EifelRespond
	// EifelOff neither detects nor undoes.
	EifelOff = congestion.EifelOff
	// EifelDetect only counts.
	EifelDetect = congestion.EifelDetect
	// EifelSafe responds only to the safe variant (RFC 3522, 3.4), which a
	// lying receiver cannot fool.
	EifelSafe = congestion.EifelSafe
)
