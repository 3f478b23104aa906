package sim

import (
	"errors"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip/header"
)

// Peer is a client without a TCP, in packetdrill's manner: a test writes its
// segments by hand, and reads what the real stack at [Net.Server] answers.
type Peer struct {
	*Net
	// Port is the peer's, and HostPort the server's. A SYN from the server
	// sets HostPort.
	Port, HostPort uint16
	// ISN is the peer's initial sequence number.
	ISN uint32
	// Latest is the last segment that the server sent.
	Latest Segment

	unread int // index in the trace
}

// NewPeer builds a server and its scripted peer. The caller must close it.
func NewPeer(c Config) (*Peer, error) {
	if c.Ethernet {
		return nil, errors.New("a scripted peer speaks neither ARP nor NDP: turn Ethernet off")
	}
	c.Trace = true
	n, err := newNet(c, Server)
	if err != nil {
		return nil, err
	}
	p := &Peer{Net: n, Port: 40000, HostPort: Port, ISN: 1 << 20}
	n.Watch = func(s Segment) {
		if s.From != Server {
			return
		}
		p.Latest = s
		if s.Flags == SYN {
			p.HostPort = s.SrcPort
		}
	}
	return p, nil
}

// Send puts a segment on the path, and runs what is due at once. It fills in
// the ports, and Len bytes of the stream that a [Conn] expects at Seq.
func (p *Peer) Send(s Segment) {
	ackBase := p.decoder.half(halfID{Server, p.HostPort, p.Port}).initial
	options := s.encodeOptions(ackBase)
	if len(options) > header.TCPOptionsMaximumSize {
		panic("sim: the options of this segment do not fit in a TCP header: " + s.String())
	}
	headerSize := header.TCPMinimumSize + len(options)
	packet := p.ipPacket(headerSize + s.Len)
	tcp := header.TCP(packet[len(packet)-headerSize-s.Len:])
	fields := header.TCPFields{
		SrcPort: p.Port, DstPort: p.HostPort, SeqNum: p.ISN + s.Seq,
		DataOffset: uint8(headerSize), Flags: s.Flags, WindowSize: s.Window,
	}
	if s.Flags.Contains(ACK) {
		fields.AckNum = ackBase + s.Ack
	}
	tcp.Encode(&fields)
	copy(tcp[header.TCPMinimumSize:], options)

	data := newStream(p.Port, p.HostPort)
	data.position = (data.position + int((s.Seq-1)%patternSize)) % patternSize
	_, _ = data.Read(tcp[headerSize:]) // It never fails.

	whole, _ := findTCP(packet)
	whole.fixChecksum()
	p.transmit(Client, packet)
	p.Run(0)
}

// Replies lets wait pass, and returns what the server sent since the last call.
func (p *Peer) Replies(wait time.Duration) Trace {
	p.Run(wait)
	replies := p.Trace[p.unread:].From(Server)
	p.unread = len(p.Trace)
	return replies
}

// ipPacket returns an IP header with room for size bytes of TCP.
func (p *Peer) ipPacket(size int) []byte {
	const hops = 64
	src, dst := p.address(Client), p.address(Server)
	if p.config.IPv6 {
		ip := make(header.IPv6, header.IPv6MinimumSize+size)
		ip.Encode(&header.IPv6Fields{
			PayloadLength: uint16(size), TransportProtocol: header.TCPProtocolNumber,
			HopLimit: hops, SrcAddr: src, DstAddr: dst,
		})
		return ip
	}
	ip := make(header.IPv4, header.IPv4MinimumSize+size)
	ip.Encode(&header.IPv4Fields{
		TotalLength: uint16(len(ip)), Protocol: uint8(header.TCPProtocolNumber),
		TTL: hops, SrcAddr: src, DstAddr: dst,
	})
	ip.SetChecksum(^ip.CalculateChecksum())
	return ip
}
