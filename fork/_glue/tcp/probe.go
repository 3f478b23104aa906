package tcp

import (
	"github.com/uto-stack/uto-stack/congestion"
	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/header"
	"gvisor.dev/gvisor/pkg/tcpip/seqnum"
)

// completeProbeState is called when gVisor has filled in the state for a TCP probe.
// It adds what gVisor's own loss recovery would have kept.
func (x *extension) completeProbeState(state *TCPEndpointState) {
	if x == nil {
		return
	}
	detail, status, snd := x.sender.Detail(), x.sender.Status(), &state.Sender
	snd.DupAckCount, snd.SackedOut = detail.DupAcks, detail.SACKed
	snd.RetransmitTS, snd.SpuriousRecovery = uint32(detail.RetransmitTS), x.sender.Counters().SpuriousRecovery != 0
	if status.InFastRecovery || status.InTimeoutRecovery {
		snd.FastRecovery.Active = status.InFastRecovery
		snd.FastRecovery.First, snd.FastRecovery.Last = snd.SndUna, seqnum.Value(detail.Recover)-1
	}
	snd.RACKState = TCPRACKState{
		XmitTime:    tcpip.MonotonicTime{}.Add(detail.RACKSentAt),
		EndSequence: seqnum.Value(detail.RACKEnd),
		FACK:        seqnum.Value(detail.FACK),
		RTT:         detail.RACKRTT,
		Reord:       status.Reordering,
		DSACKSeen:   x.ackHadDSACK,
		ReoWnd:      detail.ReorderWindow,
		ReoWndIncr:  1, // our window is measured, so its multiplier never grows (RFC 8985, 6.2)
	}
	if x.algorithm() == congestion.Cubic {
		snd.Cubic.WMax, snd.Cubic.WEst = detail.CubicWMax, detail.CubicWEst
	}
	for _, block := range detail.SACKBlocks {
		state.SACK.MaxSACKED = seqnum.Value(block.End)
		state.SACK.ReceivedBlocks = append(state.SACK.ReceivedBlocks, header.SACKBlock{Start: seqnum.Value(block.Start), End: state.SACK.MaxSACKED})
	}
}
