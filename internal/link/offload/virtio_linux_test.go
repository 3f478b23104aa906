package offload

import (
	"bytes"
	"encoding/binary"
	"math/rand/v2"
	"slices"
	"testing"

	"golang.org/x/sys/unix"
	"gvisor.dev/gvisor/pkg/tcpip/header"
)

func offloaded(flags byte, start, offset uint16, frame ...byte) []byte {
	read := []byte{flags, 0, 0, 0, 0, 0}
	read = binary.NativeEndian.AppendUint16(read, start)
	read = binary.NativeEndian.AppendUint16(read, offset)
	return append(read, frame...)
}

func TestFinish(t *testing.T) {
	const partial = unix.VIRTIO_NET_HDR_F_NEEDS_CSUM
	for name, c := range map[string]struct{ read, want []byte }{
		"a finished frame stays":   {offloaded(0, 1, 2, 9, 1, 2, 3, 4), []byte{9, 1, 2, 3, 4}},
		"the sum starts at start":  {offloaded(partial, 1, 2, 9, 1, 2, 3, 4), []byte{9, 1, 2, 0xfb, 0xf9}},
		"zero has its other form":  {offloaded(partial, 0, 2, 0xff, 0xff, 0, 0), []byte{0xff, 0xff, 0xff, 0xff}},
		"the field is out of view": {offloaded(partial, 1, 3, 9, 1, 2, 3, 4), nil},
		"there is no frame":        {offloaded(0, 0, 0), nil},
	} {
		if got, ok := Finish(c.read); !bytes.Equal(got, c.want) || ok != (c.want != nil) {
			t.Errorf("%s: got % x, %v, want % x", name, got, ok, c.want)
		}
	}
}

// messageOf returns a burst as a sandbox writes it to its link.
func messageOf(ipv6 bool, data []byte, mss int, flags header.TCPFlags) []byte {
	pkt := burst(ipv6, data, mss, flags)
	defer pkt.DecRef()
	return append(Header(pkt), slices.Concat(pkt.AsSlices()...)...)
}

func cutMessage(message []byte) [][]byte {
	var c Cutter
	c.LoadMessage(message)
	return cut(&c)
}

func TestMessageIsCutAsTheSameBurstFromAStackIs(t *testing.T) {
	for _, ipv6 := range []bool{false, true} {
		for _, size := range []int{0, 1, 1000, 1001, 60000} {
			const flags = header.TCPFlagAck | header.TCPFlagFin
			data := bytes.Repeat([]byte("data"), size)[:size]
			got, want := cutMessage(messageOf(ipv6, data, 1000, flags)), cutBurst(ipv6, data, 1000, flags)
			if !slices.EqualFunc(got, want, bytes.Equal) {
				t.Errorf("IPv6 %v, %d bytes: the %d segments differ from the stack's %d", ipv6, size, len(got), len(want))
			}
		}
	}
}

func TestMessageThatIsNoBurst(t *testing.T) {
	for name, c := range map[string]struct{ message, want []byte }{
		"a finished packet stays":       {offloaded(0, 0, 0, 1, 2, 3), []byte{1, 2, 3}},
		"only TCP gets offloads":        {offloaded(unix.VIRTIO_NET_HDR_F_NEEDS_CSUM, 0, 0, 1, 2, 3), nil},
		"the header is cut short":       {make([]byte, HeaderSize-1), nil},
		"the packet does not fit":       {offloaded(0, 0, 0, make([]byte, 2001)...), nil},
		"a segment of it would not fit": {messageOf(false, make([]byte, 5000), 2000, header.TCPFlagAck), nil},
	} {
		if got := slices.Concat(cutMessage(c.message)...); !bytes.Equal(got, c.want) {
			t.Errorf("%s: got %d bytes, want % x", name, len(got), c.want)
		}
	}
}

func TestDamagedMessageGivesOnlyWholeSegments(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	for round := range 5000 {
		message := messageOf(round%2 == 0, make([]byte, random.IntN(100)), 1+random.IntN(100), header.TCPFlagAck)
		for range 3 {
			message[1+random.IntN(min(len(message)-1, 70))] = byte(random.Uint32())
		}
		for _, packet := range cutMessage(message) {
			if parseSegment(packet).tcp == nil {
				t.Fatalf("the message % x gave % x", message, packet)
			}
		}
	}
}
