package tcp

import (
	"github.com/uto-stack/uto-stack/options"
	"gvisor.dev/gvisor/pkg/tcpip/header"
)

// The codepoints in the low bits of the TOS or the traffic class (RFC 3168, 5). gVisor
// clears those bits in a value that the application sets.
const (
	codepointECT0 = 0b10
	codepointCE   = 0b11
)

// addECN is called with the header of each segment, and its bytes of data, if ECN is on.
func (x *extension) addECN(tf *tcpFields, size int) {
	switch {
	case tf.flags.Contains(header.TCPFlagRst), x.ep.EndpointState() == StateListen:
	case tf.flags.Contains(header.TCPFlagSyn):
		tf.flags |= header.TCPFlags(x.ecn.SendSYN(tf.flags.Contains(header.TCPFlagAck)))
	case x.live:
		flags, capable := x.ecn.Send(size > 0 && !tf.seq.LessThan(x.ep.snd.SndNxt), x.sender.CWRDue())
		tf.flags |= header.TCPFlags(flags)
		if capable {
			tf.tos |= codepointECT0
		}
	}
}

// readECNSetup is called with each SYN and SYN-ACK of the peer.
func (x *extension) readECNSetup(s *segment) {
	x.ecn.ReceiveSYN(options.ECNFlags(s.flags), s.flags.Contains(header.TCPFlagAck))
}

// readMark is called with each acceptable segment, before its data is taken.
func (x *extension) readMark(s *segment) {
	var tos uint8
	if ip := s.pkt.NetworkHeader().Slice(); s.pkt.NetworkProtocolNumber == header.IPv4ProtocolNumber {
		tos, _ = header.IPv4(ip).TOS()
	} else {
		tos, _ = header.IPv6(ip).TOS()
	}
	if x.ecn.Receive(options.ECNFlags(s.flags), tos&codepointCE == codepointCE && s.payloadSize() > 0) {
		x.acker.OnMark()
	}
}
