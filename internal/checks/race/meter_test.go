package race

import (
	"net/netip"
	"testing"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/header"

	"github.com/uto-stack/uto-stack/internal/lab/emulator"
)

func segment(from netip.Addr, seq uint32, length int) []byte {
	ip := make(header.IPv4, header.IPv4MinimumSize+header.TCPMinimumSize+length)
	ip.Encode(&header.IPv4Fields{
		TotalLength: uint16(len(ip)), Protocol: uint8(header.TCPProtocolNumber), SrcAddr: tcpip.AddrFrom4(from.As4()),
	})
	header.TCP(ip.Payload()).Encode(&header.TCPFields{SeqNum: seq, DataOffset: header.TCPMinimumSize})
	return ip
}

func TestMeterCountsTheSendersDataAlone(t *testing.T) {
	sender, rival := netip.MustParseAddr("10.0.0.1"), netip.MustParseAddr("10.0.0.2")
	const start = 1<<32 - 150
	m := meter{sender: sender}
	for _, step := range []struct {
		what                 string
		event                emulator.Event
		packet               []byte
		counts               bool
		retransmits, dropped int
	}{
		{"early data", emulator.Sent, segment(sender, start, 100), false, 0, 0},
		{"an early copy", emulator.Sent, segment(sender, start, 100), false, 0, 0},
		{"an early drop", emulator.Dropped, segment(sender, start, 100), false, 0, 0},
		{"data across the wrap", emulator.Sent, segment(sender, start+100, 100), true, 0, 0},
		{"data after the wrap", emulator.Sent, segment(sender, 50, 100), true, 0, 0},
		{"a copy of early data", emulator.Sent, segment(sender, start, 100), true, 1, 0},
		{"its drop", emulator.Dropped, segment(sender, start, 100), true, 1, 1},
		{"a loss", emulator.Lost, segment(sender, 50, 100), true, 1, 1},
		{"a bare ACK", emulator.Sent, segment(sender, 50, 0), true, 1, 1},
		{"the rival's data", emulator.Sent, segment(rival, 50, 100), true, 1, 1},
		{"a scrap", emulator.Sent, []byte{0x45}, true, 1, 1},
	} {
		m.see(step.event, step.packet, step.counts)
		if m.retransmits != step.retransmits || m.dropped != step.dropped {
			t.Fatalf("after %s: %d resent and %d dropped, want %d and %d", step.what, m.retransmits, m.dropped, step.retransmits, step.dropped)
		}
	}
}

func TestWaitIsOfTheSendersDataAlone(t *testing.T) {
	sender, rival := netip.MustParseAddr("10.0.0.1"), netip.MustParseAddr("10.0.0.2")
	m := meter{sender: sender}
	if got := m.wait(50); got != 0 {
		t.Errorf("with no data the wait is %v", got)
	}
	for wait := time.Duration(40); wait > 0; wait-- {
		m.queued(segment(sender, 0, 100), wait)
		m.queued(segment(sender, 0, 0), time.Hour)
		m.queued(segment(rival, 0, 100), time.Hour)
	}
	if median, high := m.wait(50), m.wait(95); median != 20 || high != 38 {
		t.Errorf("of 1 to 40 ns, the median is %v and the 95th percentile %v", median, high)
	}
}
