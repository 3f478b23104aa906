package emulator

import (
	"bytes"
	"encoding/binary"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip/header"
)

// datagram is a UDP packet from a port, with its number in the last two bytes.
func datagram(v6 bool, class uint8, port uint16, size, number int) []byte {
	p, at := make([]byte, size), header.IPv4MinimumSize
	if v6 {
		at = header.IPv6MinimumSize
		header.IPv6(p).Encode(&header.IPv6Fields{TrafficClass: class, FlowLabel: 0xabcde, PayloadLength: uint16(size - at), TransportProtocol: header.UDPProtocolNumber})
	} else {
		ip := header.IPv4(p)
		ip.Encode(&header.IPv4Fields{TOS: class, TotalLength: uint16(size), Protocol: uint8(header.UDPProtocolNumber)})
		ip.SetChecksum(^ip.CalculateChecksum())
	}
	binary.BigEndian.PutUint16(p[at:], port)
	binary.BigEndian.PutUint16(p[size-2:], uint16(number))
	return p
}

func numberOf(p []byte) int  { return int(binary.BigEndian.Uint16(p[len(p)-2:])) }
func portOf(p []byte) uint16 { return binary.BigEndian.Uint16(p[header.IPv4MinimumSize:]) }

func withFlowQueues(p Params) Params {
	p.CoDel = CoDel{Enabled: true, FlowQueues: true}
	return p
}

func TestCoDelMarksWhatIsCapableAndDropsTheRest(t *testing.T) {
	const dscp = 0xb8
	for c, marks := range map[CoDel]bool{{}: false, {ECN: ECNOn}: true, {FlowQueues: true}: true, {FlowQueues: true, ECN: ECNOff}: false} {
		for i := range 16 {
			v6, framing, ecn := i&4 != 0, i/8*header.EthernetMinimumSize, uint8(i&3)
			frame := func(class uint8, number int) []byte {
				return append(make([]byte, framing), datagram(v6, class, 1, 1000, number)...)
			}
			link := slow
			link.CoDel = c
			b := newBench(t, withCoDel(link), 0)
			b.Up.Framing = framing
			var changed []time.Duration
			b.Up.Deliver = func(p []byte) {
				if bytes.Equal(p, frame(dscp|ecn, numberOf(p))) {
					return
				}
				changed = append(changed, b.now-11*ms)
				if !bytes.Equal(p, frame(dscp|ecnField, numberOf(p))) {
					t.Fatalf("%+v, case %d: a marked packet begins with %x", c, i, p[:60])
				}
			}
			for n := range 1000 {
				b.Up.Send(frame(dscp|ecn, n))
			}
			b.runTo(time.Hour)
			got, want := b.Up.Counters(), marks && ecn != 0
			if (got.Marked > 0) != want || (got.Dropped > 0) == want {
				t.Fatalf("%+v, case %d: %+v", c, i, got)
			}
			if want && ecn != ecnField {
				expectControlLaw(t, changed, 105*ms, 100*ms, 4*ms, 1)
			}
		}
	}
}

func TestFlowQueuesShareBytesEvenlyAndServeASparseFlowFirst(t *testing.T) {
	p := withFlowQueues(slow)
	p.QueuePackets = 200
	b := newBench(t, p, 0)
	carried := map[uint16]int{}
	b.Up.Queued = func(p []byte, wait time.Duration) {
		carried[portOf(p)] += len(p)
		if portOf(p) == 3 && wait > 2*ms {
			t.Fatalf("the sparse flow waited for %v", wait)
		}
	}
	for i := range 2000 {
		b.Up.Send(datagram(false, 0, 1, 1500, 0))
		for range 3 {
			b.Up.Send(datagram(false, 0, 2, 300, 0))
		}
		if i%20 == 19 {
			b.Up.Send(datagram(false, 0, 3, 100, 0))
		}
		b.runTo(b.now + ms)
	}
	if gap := carried[1] - carried[2]; max(gap, -gap) > 2*quantum || carried[3] < 99*100 {
		t.Errorf("the flows' bytes are %v", carried)
	}
}

func TestFlowQueuesKeepEachFlowsOrderAndAccountForEveryPacket(t *testing.T) {
	for seed := range uint64(50) {
		r := rand.New(rand.NewPCG(seed, 0))
		params := func() Params {
			p := slow
			p.QueuePackets, p.CoDel = r.IntN(100), CoDel{Enabled: r.IntN(5) > 0, FlowQueues: r.IntN(4) > 0, Interval: 10 * ms}
			return p
		}
		b := newBench(t, params(), seed)
		order := map[uint16][]int{}
		b.Up.Deliver = func(p []byte) {
			if len(p) > 100 {
				order[portOf(p)] = append(order[portOf(p)], numberOf(p))
			}
		}
		for n := range 1000 {
			packet := datagram(false, uint8(r.IntN(4)), uint16(r.IntN(9)), 101+r.IntN(1400), n)
			switch r.IntN(200) {
			case 0:
				_ = b.Change(Config{Up: params()})
			case 1:
				b.Stall(20 * ms)
			case 2:
				b.Outage(ms)
			case 3, 4, 5, 6:
				packet = packet[:r.IntN(60)]
			}
			b.Up.Send(packet)
			b.runTo(b.now + time.Duration(r.IntN(2))*ms)
		}
		b.runTo(time.Hour)
		if c := b.Up.Counters(); c.Delivered+c.Dropped+c.Lost != c.Sent {
			t.Errorf("seed %d: %+v", seed, c)
		}
		for port, numbers := range order {
			if !slices.IsSorted(numbers) {
				t.Errorf("seed %d: flow %d is out of order", seed, port)
			}
		}
	}
}
