package sim

import (
	"encoding/binary"
	"fmt"
	"slices"
	"strings"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip/header"
)

// Side names one end of the path.
type Side uint8

// The two ends.
const (
	Client Side = iota
	Server
)

// Other returns the opposite end.
func (s Side) Other() Side { return 1 - s }

func (s Side) String() string { return [...]string{"client", "server"}[s] }

// The flags of a [Segment].
const (
	FIN = header.TCPFlagFin
	SYN = header.TCPFlagSyn
	RST = header.TCPFlagRst
	PSH = header.TCPFlagPsh
	ACK = header.TCPFlagAck
)

// Option kinds. The codecs here share nothing with package options, so that a
// mistake there cannot hide itself.
const (
	KindUTO  = 28
	KindLMDR = 25

	kindExperiment1, kindExperiment2 = 253, 254
)

// Segment is a TCP segment, as a trace records it and a scripted peer sends it.
// Seq, Ack and SACK count from the SYN, so the first byte of data is number 1.
type Segment struct {
	// At is when it was sent.
	At               time.Duration
	From             Side
	SrcPort, DstPort uint16
	Flags            header.TCPFlags
	Seq, Ack         uint32
	// Len counts the bytes of data, and Size those of the IP packet.
	Len, Size int
	// Window is not scaled.
	Window uint16

	MSS           uint16
	WindowScale   *uint8
	SACKPermitted bool
	SACK          []Block
	Timestamps    *Timestamps
	UTO           *UTO
	LMDR          *LMDR
	// Unknown holds all other options, and malformed ones.
	Unknown []byte

	// Resent is set if some of its sequence space was sent before.
	Resent bool
	// Dropped is set if the path refused it, or lost it at once.
	Dropped bool
}

// Block is the bytes from Start up to, but without, End.
type Block struct{ Start, End uint32 }

// Timestamps is the option of RFC 7323.
type Timestamps struct{ Value, Echo uint32 }

// UTO is the option of RFC 5482.
type UTO struct {
	Minutes bool
	Value   uint16
}

// Timeout returns the time that the option stands for.
func (u UTO) Timeout() time.Duration {
	if u.Minutes {
		return time.Duration(u.Value) * time.Minute
	}
	return time.Duration(u.Value) * time.Second
}

// LMDR is the option of draft-swami-tcp-lmdr-07.
type LMDR struct {
	Count, Echo uint8
	// Experiment is kind 253 or 254, with its ID, or zero for kind 25.
	Experiment uint8
	ID         uint16
}

// End returns the sequence number that follows the segment.
func (s Segment) End() uint32 {
	end := s.Seq + uint32(s.Len)
	if s.Flags.Intersects(SYN | FIN) {
		end++
	}
	return end
}

func (s *Segment) decodeOptions(b []byte) {
	for len(b) > 0 && b[0] != header.TCPOptionEOL {
		size := 1
		if b[0] != header.TCPOptionNOP {
			if len(b) < 2 || b[1] < 2 || int(b[1]) > len(b) {
				s.Unknown = append(s.Unknown, b...)
				return
			}
			size = int(b[1])
			if !s.decodeOption(b[0], b[2:size]) {
				s.Unknown = append(s.Unknown, b[:size]...)
			}
		}
		b = b[size:]
	}
}

func (s *Segment) decodeOption(kind byte, v []byte) (known bool) {
	be := binary.BigEndian
	switch {
	case kind == header.TCPOptionMSS && len(v) == 2:
		s.MSS = be.Uint16(v)
	case kind == header.TCPOptionWS && len(v) == 1:
		s.WindowScale = new(v[0])
	case kind == header.TCPOptionSACKPermitted && len(v) == 0:
		s.SACKPermitted = true
	case kind == header.TCPOptionSACK && len(v)%8 == 0:
		for block := range slices.Chunk(v, 8) {
			s.SACK = append(s.SACK, Block{be.Uint32(block), be.Uint32(block[4:])})
		}
	case kind == header.TCPOptionTS && len(v) == 8:
		s.Timestamps = &Timestamps{be.Uint32(v), be.Uint32(v[4:])}
	case kind == KindUTO && len(v) == 2:
		s.UTO = &UTO{Minutes: v[0] >= 0x80, Value: be.Uint16(v) & 0x7fff}
	case kind == KindLMDR && len(v) == 1:
		s.LMDR = &LMDR{Count: v[0] >> 3 & 7, Echo: v[0] & 7}
	case (kind == kindExperiment1 || kind == kindExperiment2) && len(v) == 3:
		s.LMDR = &LMDR{Count: v[2] >> 3 & 7, Echo: v[2] & 7, Experiment: kind, ID: be.Uint16(v)}
	default:
		return false
	}
	return true
}

// encodeOptions takes the initial sequence number that SACK blocks count from.
func (s Segment) encodeOptions(ackBase uint32) []byte {
	var b []byte
	be := binary.BigEndian
	add := func(kind byte, v ...byte) { b = append(append(b, kind, byte(2+len(v))), v...) }
	if s.MSS != 0 {
		add(header.TCPOptionMSS, be.AppendUint16(nil, s.MSS)...)
	}
	if s.WindowScale != nil {
		add(header.TCPOptionWS, *s.WindowScale)
	}
	if s.SACKPermitted {
		add(header.TCPOptionSACKPermitted)
	}
	if ts := s.Timestamps; ts != nil {
		add(header.TCPOptionTS, be.AppendUint32(be.AppendUint32(nil, ts.Value), ts.Echo)...)
	}
	if len(s.SACK) > 0 {
		var v []byte
		for _, block := range s.SACK {
			v = be.AppendUint32(be.AppendUint32(v, ackBase+block.Start), ackBase+block.End)
		}
		add(header.TCPOptionSACK, v...)
	}
	if u := s.UTO; u != nil && u.Minutes {
		add(KindUTO, be.AppendUint16(nil, u.Value|0x8000)...)
	} else if u != nil {
		add(KindUTO, be.AppendUint16(nil, u.Value)...)
	}
	if l := s.LMDR; l != nil && l.Experiment != 0 {
		add(l.Experiment, append(be.AppendUint16(nil, l.ID), l.Count<<3|l.Echo)...)
	} else if l != nil {
		add(KindLMDR, l.Count<<3|l.Echo)
	}
	b = append(b, s.Unknown...)
	return append(b, make([]byte, -len(b)&3)...)
}

// String returns one line, much as tcpdump would.
func (s Segment) String() string {
	var b strings.Builder
	add := func(format string, args ...any) { fmt.Fprintf(&b, format, args...) }
	add("%11.6f %v %d>%d [%s] %d:%d", s.At.Seconds(), s.From, s.SrcPort, s.DstPort,
		strings.ReplaceAll(s.Flags.String(), " ", ""), s.Seq, s.Seq+uint32(s.Len))
	if s.Flags.Contains(ACK) {
		add(" ack %d", s.Ack)
	}
	add(" win %d", s.Window)
	if s.MSS != 0 {
		add(" mss %d", s.MSS)
	}
	if s.WindowScale != nil {
		add(" wscale %d", *s.WindowScale)
	}
	if s.SACKPermitted {
		add(" sackOK")
	}
	if s.Timestamps != nil {
		add(" ts %d echo %d", s.Timestamps.Value, s.Timestamps.Echo)
	}
	for _, block := range s.SACK {
		add(" sack %d:%d", block.Start, block.End)
	}
	if s.UTO != nil {
		add(" uto %v", s.UTO.Timeout())
	}
	if s.LMDR != nil {
		add(" lmdr %d echo %d", s.LMDR.Count, s.LMDR.Echo)
	}
	if len(s.Unknown) > 0 {
		add(" options %x", s.Unknown)
	}
	if s.Resent {
		add(" resent")
	}
	if s.Dropped {
		add(" dropped")
	}
	return b.String()
}
