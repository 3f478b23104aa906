package stack

import (
	"github.com/uto-stack/uto-stack/congestion"
	"github.com/uto-stack/uto-stack/fork/bridge"
	"github.com/uto-stack/uto-stack/options"
)

type (
	// TCP holds the settings of a stack, a listener or a connection. The zero
	// value has the new loss recovery and Eifel on, and sends no new option.
	TCP = bridge.Settings
	// UTO sets up the User Timeout Option (RFC 5482). The zero value is off.
	UTO = options.UTO
	// UTOPolicy is a stack's defence against peers that ask for long timeouts.
	// The zero value is safe.
	UTOPolicy = options.UTOPolicy
	// LMDR sets up the option that tells the peer of a move. The zero value is off.
	LMDR = options.LMDR
	// EifelMode says what is done about needless retransmissions.
	EifelMode = congestion.EifelMode

	// ConnInfo is a snapshot of one connection.
	ConnInfo = bridge.Info
	// UTOInfo is the user timeout's part of [ConnInfo].
	UTOInfo = bridge.UTOInfo
	// EifelInfo is Eifel's part of [ConnInfo].
	EifelInfo = bridge.EifelInfo
	// LMDRInfo is LMDR's part of [ConnInfo].
	LMDRInfo = bridge.LMDRInfo
	// BBRInfo is BBR's part of [ConnInfo].
	BBRInfo = congestion.BBRStatus
)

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
