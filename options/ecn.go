package options

// ECNFlags are the two flags of RFC 3168, at their places in the TCP header.
type ECNFlags uint8

// The flags.
const (
	ECE ECNFlags = 0x40
	CWR ECNFlags = 0x80
)

// ECN is the negotiation of Explicit Congestion Notification, and the receiver's echo of
// marks (RFC 3168, 6.1.1 and 6.1.3). Its JSON names are a stored format.
type ECN struct {
	// Enabled is the setting, which a checkpoint stores with the others.
	Enabled bool `json:"-"`
	// SentSetup and ReceivedSetup are set by an ECN-setup SYN or SYN-ACK.
	SentSetup     bool `json:"sent_setup,omitzero"`
	ReceivedSetup bool `json:"received_setup,omitzero"`
	// Declined is set once either end has sent a SYN or SYN-ACK of the other kind.
	Declined bool `json:"declined,omitzero"`
	// Echoing lasts from a mark until the peer's CWR.
	Echoing bool `json:"echoing,omitzero"`
}

func setupFlags(answer bool) ECNFlags {
	if answer {
		return ECE
	}
	return ECE | CWR
}

// SendSYN returns the flags for a SYN, or for a SYN-ACK if answer is set.
func (e *ECN) SendSYN(answer bool) ECNFlags {
	if !e.Enabled || e.Declined || answer && !e.ReceivedSetup {
		e.Declined = true
		return 0
	}
	e.SentSetup = true
	return setupFlags(answer)
}

// Unanswered is called before a SYN or SYN-ACK is resent by the timer. A firewall may have
// dropped the SYN for its flags (6.1.1.1). A peer whose own SYN had them decides for itself.
func (e *ECN) Unanswered() { e.Declined = e.Declined || !e.ReceivedSetup }

// ReceiveSYN takes in the flags of the peer's SYN or SYN-ACK.
func (e *ECN) ReceiveSYN(flags ECNFlags, answer bool) {
	if flags&(ECE|CWR) == setupFlags(answer) {
		e.ReceivedSetup = true
	} else {
		e.Declined = true
	}
}

// ReceiveCookie takes in whether the SYN-ACK that carried a SYN cookie agreed to ECN.
func (e *ECN) ReceiveCookie(agreed bool) {
	if agreed && e.Enabled {
		e.SentSetup, e.ReceivedSetup = true, true
	} else {
		e.Declined = true
	}
}

// Echoes reports whether marks are echoed. That outlasts a fallback, because the peer
// may have seen only the segments that asked for ECN.
func (e *ECN) Echoes() bool { return e.SentSetup && e.ReceivedSetup }

// Negotiated reports whether this end may send ECN-capable packets.
func (e *ECN) Negotiated() bool { return e.Echoes() && !e.Declined }

// Receive takes in an acceptable segment, and reports whether an echo has begun, which
// the peer should hear at once. marked says that it has data and the CE codepoint.
func (e *ECN) Receive(flags ECNFlags, marked bool) (ackNow bool) {
	continues := e.Echoing && flags&CWR == 0
	e.Echoing = continues || marked
	return marked && !continues
}

// Send returns the flags for a segment after the handshake, and whether its packet is
// ECN-capable. Only new data is (6.1.4 to 6.1.6). cwrDue says that the sender owes a CWR.
func (e *ECN) Send(isNewData, cwrDue bool) (flags ECNFlags, capable bool) {
	if e.Echoing {
		flags = ECE
	}
	capable = isNewData && e.Negotiated()
	if capable && cwrDue {
		flags |= CWR
	}
	return flags, capable
}
