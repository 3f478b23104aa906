// Package congestion decides what a TCP sender sends, and when: congestion
// control, loss recovery, Eifel's undo of needless retransmissions, and the
// response to a move.
//
// A [Sender] has three parts. Loss detection (recovery.go) knows which packets arrived.
// The path (path.go) holds the measurements. A controller (controller.go) turns both
// into a window and a pacing rate.
//
// It is a plain state machine, without I/O, clock, lock or goroutine.
// Times are offsets from any fixed origin, and windows count packets. It is
// exported for the patched gVisor. Programs use package stack.
package congestion

import "time"

// Config is what the handshake and the application have settled.
type Config struct {
	// MinRTO is the least margin of the RTO over the RTT. MaxRTO caps back-off.
	MinRTO, MaxRTO time.Duration
	Algorithm      Algorithm
	Eifel          EifelMode
	// SACK and Timestamps say which options were negotiated.
	SACK, Timestamps bool
	// NoRACK finds losses by duplicate ACKs alone, and sends no tail loss probe.
	NoRACK bool
	// SYNResent says that the handshake's RTT, if there is one, may include a
	// timeout. The first sample from data then replaces it.
	SYNResent bool
	// ECN says that new data goes out ECN-capable, so that ECE must be answered (RFC 3168).
	ECN bool
}

// Counters are a sender's totals.
type Counters struct {
	// FastRecoveries and Timeouts count the two responses to loss.
	FastRecoveries, Timeouts uint32
	// SpuriousTimeouts and SpuriousFastRetransmits count RFC 3522's findings.
	SpuriousTimeouts, SpuriousFastRetransmits uint32
	// SpuriousRecovery is RFC 3522's verdict on the latest recovery.
	SpuriousRecovery uint32
	// Undos counts the recoveries undone, on any evidence.
	Undos uint32
	// TailProbeRecoveries counts the fast recoveries that a tail loss probe began, and
	// the losses that one repaired.
	TailProbeRecoveries uint32
	// DSACKs counts the packets that the peer has reported as duplicates.
	DSACKs uint32
	// Marks counts the ECN marks that were answered, which is at most one in a window.
	Marks uint32
}

// Status is a snapshot of a sender.
type Status struct {
	Cwnd, Ssthresh, InFlight int
	// RTT is zero before the path's first sample. RTO includes back-off.
	RTT, RTTVar, RTO time.Duration
	// InFastRecovery and InTimeoutRecovery say which repair is under way.
	InFastRecovery, InTimeoutRecovery bool
	// Reordering is set while the path is known to reorder.
	Reordering bool
	// Disorder is set if duplicate ACKs have come, and no repair is under way yet.
	Disorder bool
}

// Sender is the sending half of one connection. After each event, call
// [Sender.Transmit], and call [Sender.OnTimer] at [Sender.Deadline].
type Sender struct {
	config   Config
	counters Counters
	board    scoreboard
	sizes    segmentSizes

	// These hold all that was learnt of the current path. A move replaces them.
	lossDetection
	path       path
	controller controller
	pacer      pacer

	// undo and move are nil until the first recovery and the first move.
	undo *undoState
	move *move
	// dsackSeen is set for life by the peer's first DSACK (RFC 3522, 3.2).
	dsackSeen bool
	// finSent is set once the last packet on the scoreboard is the FIN.
	finSent bool
}

// Init prepares s to send from next on. handshakeRTT is zero if unknown.
func (s *Sender) Init(c Config, next Seq, handshakeRTT time.Duration) {
	*s = Sender{config: c}
	s.board.outstanding = Range{next, next}
	s.startPath()
	// A very long sample from a resent SYN has timed an outage, and not the path.
	if handshakeRTT > 0 && (!c.SYNResent || handshakeRTT < longestRoundTrip) {
		s.path.rtt.update(handshakeRTT, 1)
	}
	s.timers.synResent = c.SYNResent
}

func (s *Sender) startPath() {
	serial := s.board.serial
	s.lossDetection = lossDetection{
		recovery: recoveryState{reducedAt: serial},
		timers:   timers{retransmitAt: Never, tailProbeAt: Never, reorderAt: Never, paceAt: Never, sampleFrom: serial},
		highSent: s.board.outstanding.Start,
		rack:     rack{fack: s.board.outstanding.Start},
	}
	s.path, s.pacer = path{roundEnd: serial}, newPacer()
	s.controller = controllers[s.config.Algorithm].create(initialWindow, unbounded)
}

// Choose changes the algorithm and the Eifel mode. The window keeps its size.
func (s *Sender) Choose(a Algorithm, m EifelMode) {
	if a == s.config.Algorithm && m == s.config.Eifel {
		return
	}
	if a != s.config.Algorithm && s.controller != nil {
		s.controller = controllers[a].create(s.controller.window())
		s.marks.byMark = false // the new controller has no reduction to go on with
		if s.recovery.phase == fastRecovery {
			s.recovery.phase = open // the old controller has made the reduction
		}
	}
	s.config.Algorithm, s.config.Eifel = a, m
	s.undo.abandon()
}

// Counters returns the totals so far.
func (s *Sender) Counters() Counters { return s.counters }

// Status returns a snapshot.
func (s *Sender) Status() Status {
	var cwnd, ssthresh int32
	if s.controller != nil {
		cwnd, ssthresh = s.controller.window()
	}
	return Status{
		Cwnd:              int(cwnd),
		Ssthresh:          int(ssthresh),
		InFlight:          int(s.inFlight()),
		RTT:               s.path.rtt.smoothed,
		RTTVar:            s.path.rtt.variation,
		RTO:               s.rto(),
		InFastRecovery:    s.recovery.phase == fastRecovery,
		InTimeoutRecovery: s.recovery.phase == timeoutRecovery,
		Reordering:        s.rack.persist > 0,
		Disorder:          s.recovery.phase == open && s.dupacks > 0,
	}
}

// inFlight is the number of packets that are on the current path.
func (s *Sender) inFlight() int32 {
	return max(s.board.count[inFlight]-s.renoSacks, 0) + s.move.resendsInFlight()
}
