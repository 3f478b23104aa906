package offload

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"testing"

	"gvisor.dev/gvisor/pkg/buffer"
	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/checksum"
	"gvisor.dev/gvisor/pkg/tcpip/header"
	"gvisor.dev/gvisor/pkg/tcpip/stack"
)

const burstHeader = header.TCPMinimumSize + 4

// burst returns a packet as TCP leaves it to a link with offloads. Its sequence numbers wrap.
func burst(ipv6 bool, data []byte, mss int, flags header.TCPFlags) *stack.PacketBuffer {
	pkt := stack.NewPacketBuffer(stack.PacketBufferOptions{ReserveHeaderBytes: 100, Payload: buffer.MakeWithData(data)})
	pkt.GSOOptions = stack.GSO{NeedsCsum: true, MSS: uint16(mss)}
	header.TCP(pkt.TransportHeader().Push(burstHeader)).Encode(&header.TCPFields{SrcPort: 1, DstPort: 2, SeqNum: 1<<32 - 2000, DataOffset: burstHeader, Flags: flags})
	if ipv6 {
		header.IPv6(pkt.NetworkHeader().Push(header.IPv6MinimumSize)).Encode(&header.IPv6Fields{
			PayloadLength: uint16(burstHeader + len(data)), TransportProtocol: header.TCPProtocolNumber, SrcAddr: header.IPv6Loopback, DstAddr: header.IPv6Loopback,
		})
	} else {
		addr := tcpip.AddrFrom4([4]byte{10, 0, 0, 1})
		header.IPv4(pkt.NetworkHeader().Push(header.IPv4MinimumSize)).Encode(&header.IPv4Fields{
			TotalLength: uint16(header.IPv4MinimumSize + burstHeader + len(data)), Protocol: uint8(header.TCPProtocolNumber), SrcAddr: addr, DstAddr: addr,
		})
	}
	return pkt
}

func cutBurst(ipv6 bool, data []byte, mss int, flags header.TCPFlags) [][]byte {
	pkt := burst(ipv6, data, mss, flags)
	defer pkt.DecRef()
	var c Cutter
	c.Load(pkt)
	return cut(&c)
}

func cut(c *Cutter) (packets [][]byte) {
	for !c.IsDone() {
		out := make([]byte, 2000)
		packets = append(packets, out[:c.Next(out)])
	}
	return packets
}

func join(packets [][]byte) (joined [][]byte) {
	for parts := range Join(packets, 0) {
		joined = append(joined, slices.Concat(parts...))
	}
	return joined
}

func transport(packet []byte) (header.Network, header.TCP) {
	var ip header.Network = header.IPv6(packet)
	if header.IPVersion(packet) == header.IPv4Version {
		ip = header.IPv4(packet)
	}
	return ip, ip.Payload()
}

func TestBurstIsCutIntoValidSegmentsAndJoinedAgain(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for round := range 100 {
		data, mss := make([]byte, 1+random.IntN(60000)), 1000+random.IntN(400)
		for i := range data {
			data[i] = byte(random.Uint32())
		}
		packets := cutBurst(round%2 == 0, data, mss, header.TCPFlagAck|header.TCPFlagPsh)
		for i, packet := range packets {
			ip, tcp := transport(packet)
			if ipv4, ok := ip.(header.IPv4); ok && !ipv4.IsChecksumValid() || len(tcp.Payload()) > mss ||
				!tcp.IsChecksumValid(ip.SourceAddress(), ip.DestinationAddress(), checksum.Checksum(tcp.Payload(), 0), uint16(len(tcp.Payload()))) ||
				tcp.Flags().Contains(header.TCPFlagPsh) != (i == len(packets)-1) {
				t.Fatalf("segment %d of %d is wrong: % x", i, len(packets), packet[:60])
			}
		}
		joined := join(packets)
		if _, tcp := transport(joined[0]); len(joined) != 1 || !bytes.Equal(tcp.Payload(), data) || !tcp.Flags().Contains(header.TCPFlagPsh) {
			t.Fatalf("%d segments became %d packets, the first with %d of %d bytes", len(packets), len(joined), len(tcp.Payload()), len(data))
		}
	}
}

func TestSegmentsThatDifferInAHeaderStayApart(t *testing.T) {
	for _, ipv6 := range []bool{false, true} {
		// The bytes that may differ: IPv4's ID and checksum, and TCP's checksum and urgent pointer.
		free, size := []int{4, 5, 10, 11, 36, 37, 38, 39}, header.IPv4MinimumSize
		if ipv6 {
			free, size = []int{56, 57, 58, 59}, header.IPv6MinimumSize
		}
		for at := range size + burstHeader {
			packets := cutBurst(ipv6, make([]byte, 2000), 1000, header.TCPFlagAck)
			packets[1][at] ^= 0x20
			if joined := join(packets); (len(joined[0]) > len(packets[0])) != slices.Contains(free, at) {
				t.Errorf("IPv6 %v: with another byte %d, the first packet has %d bytes", ipv6, at, len(joined[0]))
			}
		}
	}
}

func TestJoinerPassesCutShortPacketsOnAsTheyAre(t *testing.T) {
	packets := cutBurst(false, make([]byte, 100), 50, header.TCPFlagAck)
	for size := 1; size < len(packets[0]); size++ {
		short := packets[0][:size:size]
		if size >= 4 {
			header.IPv4(short).SetTotalLength(uint16(size))
		}
		if joined := join([][]byte{short, packets[1], short}); len(joined) != 3 || !bytes.Equal(joined[0], short) {
			t.Fatalf("at %d bytes, 3 packets became %d", size, len(joined))
		}
	}
}

func TestCuttingAndJoiningKeepECN(t *testing.T) {
	const ce, marked = 0b11, 3
	for _, ipv6 := range []bool{false, true} {
		packets := cutBurst(ipv6, make([]byte, 6000), 1000, header.TCPFlagAck|header.TCPFlagCwr)
		ip, _ := transport(packets[marked])
		ip.SetTOS(ce, 0)
		var got [][3]int
		for _, packet := range join(packets) {
			ip, tcp := transport(packet)
			tos, _ := ip.TOS()
			got = append(got, [3]int{len(tcp.Payload()), int(tcp.Flags() & header.TCPFlagCwr), int(tos)})
		}
		if want := [][3]int{{1000, int(header.TCPFlagCwr), 0}, {2000, 0, 0}, {1000, 0, ce}, {2000, 0, 0}}; !slices.Equal(got, want) {
			t.Errorf("with IPv6 %t, the sizes, CWR flags and codepoints are %v, want %v", ipv6, got, want)
		}
	}
}
