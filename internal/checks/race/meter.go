package race

import (
	"io"
	"net/netip"
	"slices"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/header"
	"gvisor.dev/gvisor/pkg/tcpip/seqnum"

	"github.com/uto-stack/uto-stack/internal/lab/emulator"
	"github.com/uto-stack/uto-stack/internal/lab/scenario"
)

func within(i scenario.Interval, t time.Duration) bool { return i.From <= t && t < i.To }

// meter counts one connection's data segments on the wire, and so trusts no
// sender's own counters.
type meter struct {
	sender               netip.Addr
	started              bool
	next                 seqnum.Value // after the highest byte sent
	retransmits, dropped int
	waits                []time.Duration // in the queue
}

// data returns the packet's segment if it carries the sender's data, or else nil.
func (m *meter) data(packet []byte) header.TCP {
	ip := header.IPv4(packet)
	if !ip.IsValid(len(packet)) || ip.TransportProtocol() != header.TCPProtocolNumber ||
		ip.SourceAddress() != tcpip.AddrFrom4(m.sender.As4()) {
		return nil
	}
	tcp := header.TCP(ip.Payload())
	if len(tcp) < header.TCPMinimumSize || len(tcp) <= int(tcp.DataOffset()) {
		return nil
	}
	return tcp
}

// see takes every event of the sender's direction, whether it counts or not.
func (m *meter) see(e emulator.Event, packet []byte, counts bool) {
	tcp := m.data(packet)
	if tcp == nil {
		return
	}
	first := seqnum.Value(tcp.SequenceNumber())
	switch {
	case e == emulator.Dropped && counts:
		m.dropped++
	case e == emulator.Sent:
		if m.started && first.LessThan(m.next) && counts {
			m.retransmits++
		}
		if end := first.Add(seqnum.Size(len(tcp.Payload()))); !m.started || m.next.LessThan(end) {
			m.started, m.next = true, end
		}
	}
}

// queued takes a packet that passes the queue in the measured time.
func (m *meter) queued(packet []byte, wait time.Duration) {
	if m.data(packet) != nil {
		m.waits = append(m.waits, wait)
	}
}

// wait returns the time that so many percent of the segments waited at most.
// It is zero if none joined the queue.
func (m *meter) wait(percent int) time.Duration {
	if len(m.waits) == 0 {
		return 0
	}
	slices.Sort(m.waits)
	return m.waits[(len(m.waits)*percent-1)/100]
}

// sink is the receiving application.
type sink struct {
	start    time.Time
	measured scenario.Interval
	clear    time.Duration
	bytes    int64
	resume   time.Duration
}

func newSink(start time.Time, s scenario.Scenario) *sink {
	return &sink{start: start, measured: s.Measured, clear: s.Timeline.Clear(), resume: emulator.Forever}
}

func (s *sink) read(from io.Reader, buffer []byte) error {
	n, err := from.Read(buffer)
	now := time.Since(s.start)
	if within(s.measured, now) {
		s.bytes += int64(n)
	}
	if n > 0 && now >= s.clear {
		s.resume = min(s.resume, now-s.clear)
	}
	return err
}

// goodput is in Mbit/s.
func (s *sink) goodput() float64 {
	return float64(s.bytes) * 8 / float64(emulator.Mbit) / (s.measured.To - s.measured.From).Seconds()
}
