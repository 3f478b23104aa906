package link

import (
	"bytes"
	"context"
	"crypto/rand"
	"io"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"testing"
	"time"

	"golang.org/x/sys/unix"
	"gvisor.dev/gvisor/pkg/buffer"
	gvisorstack "gvisor.dev/gvisor/pkg/tcpip/stack"

	"github.com/uto-stack/uto-stack/internal/checks/must"
	"github.com/uto-stack/uto-stack/internal/toolchain/rebuild"
	"github.com/uto-stack/uto-stack/stack"
)

func TestMain(m *testing.M) { rebuild.Test(m) }

// patience only ends a test that would hang.
const patience = 30 * time.Second

func socketPair(t *testing.T, socketType int) [2]int {
	t.Helper()
	fds, err := unix.Socketpair(unix.AF_UNIX, socketType|unix.SOCK_CLOEXEC, 0)
	must.Succeed(t, err)
	return fds
}

func udpSocket(t *testing.T) (int, unix.Sockaddr) {
	t.Helper()
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	must.Succeed(t, err)
	must.Succeed(t, unix.Bind(fd, &unix.SockaddrInet4{Addr: [4]byte{127, 0, 0, 1}}))
	addr, err := unix.Getsockname(fd)
	must.Succeed(t, err)
	return fd, addr
}

func udpPair(t *testing.T) [2]int {
	t.Helper()
	a, addrA := udpSocket(t)
	b, addrB := udpSocket(t)
	must.Succeed(t, unix.Connect(a, addrB))
	must.Succeed(t, unix.Connect(b, addrA))
	return [2]int{a, b}
}

func open(t *testing.T, spec Spec, options Options) *Link {
	t.Helper()
	l, err := Open(spec, options)
	must.Succeed(t, err)
	t.Cleanup(func() { must.Succeed(t, l.Close()) })
	return l
}

func attach(t *testing.T, l *Link, addr string) *stack.Stack {
	t.Helper()
	s, err := stack.New(stack.Config{})
	must.Succeed(t, err)
	t.Cleanup(func() { must.Succeed(t, s.Close()) })
	must.Succeed(t, s.Attach(stack.Link{Endpoint: l.Endpoint(), Addrs: []netip.Prefix{netip.MustParsePrefix(addr)}}))
	return s
}

// transfer sends size random bytes from one stack to the other.
func transfer(t *testing.T, from, to *stack.Stack, host string, size int) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	listener, err := to.ListenTCP(netip.MustParseAddrPort("[::]:80"), nil)
	must.Succeed(t, err)
	sender, err := from.DialContext(ctx, "tcp", net.JoinHostPort(host, "80"))
	must.Succeed(t, err)
	receiver, err := listener.AcceptTCP(ctx)
	must.Succeed(t, err)
	must.Succeed(t, receiver.SetDeadline(time.Now().Add(patience)))
	want := make([]byte, size)
	rand.Read(want)
	_, err = sender.Write(want)
	must.Succeed(t, err)
	must.Succeed(t, sender.Close())
	if got, err := io.ReadAll(receiver); err != nil || !bytes.Equal(got, want) {
		t.Fatalf("got %d bytes, %v, want the %d that were sent", len(got), err, size)
	}
}

func TestDescriptorsCarryTCP(t *testing.T) {
	for name, c := range map[string]struct {
		fds      [2]int
		ethernet bool
		network  string
	}{
		"datagrams":      {socketPair(t, unix.SOCK_DGRAM), false, "10.0.0."},
		"seqpacket":      {socketPair(t, unix.SOCK_SEQPACKET), false, "fd00::"},
		"UDP":            {udpPair(t), false, "10.0.0."},
		"Ethernet, IPv4": {socketPair(t, unix.SOCK_DGRAM), true, "10.0.0."},
		"Ethernet, IPv6": {socketPair(t, unix.SOCK_SEQPACKET), true, "fd00::"},
	} {
		t.Run(name, func(t *testing.T) {
			const mtu, size = 1400, 200_000
			pcap := filepath.Join(t.TempDir(), "link.pcap")
			// None of this is a packet, and none of it may stop the link.
			for _, junk := range []string{"", "\x45", "\x60", "no packet, but long enough for a frame"} {
				_, err := unix.Write(c.fds[0], []byte(junk))
				must.Succeed(t, err)
			}
			near := open(t, Spec{Kind: FD, FD: c.fds[0], Ethernet: c.ethernet}, Options{MTU: mtu, Pcap: pcap})
			far := open(t, Spec{Kind: FD, FD: c.fds[1], Ethernet: c.ethernet}, Options{})
			transfer(t, attach(t, near, c.network+"1/24"), attach(t, far, c.network+"2/24"), c.network+"2", size)

			must.Succeed(t, near.Close())
			_, packets := readCapture(t, pcap)
			var total, largest int
			for _, packet := range packets {
				total, largest = total+len(packet), max(largest, len(packet))
			}
			largest -= int(near.Endpoint().MaxHeaderLength())
			if total < size || largest > mtu || largest < mtu-40 {
				t.Errorf("captured %d bytes in packets of up to %d", total, largest)
			}
		})
	}
}

func TestCaptureHasBothDirections(t *testing.T) {
	fds, pcap := socketPair(t, unix.SOCK_SEQPACKET), filepath.Join(t.TempDir(), "link.pcap")
	l := open(t, Spec{Kind: FD, FD: fds[0]}, Options{Pcap: pcap})
	send(l, []byte("out"))
	_, err := unix.Read(fds[1], make([]byte, 8))
	must.Succeed(t, err)
	// An empty packet before the hang-up must not pass for the end.
	for _, packet := range []string{"", "", "in"} {
		_, err = unix.Write(fds[1], []byte(packet))
		must.Succeed(t, err)
	}
	must.Succeed(t, unix.Close(fds[1]))
	l.start()
	awaitDone(t, l)
	if _, got := readCapture(t, pcap); len(got) != 2 || got[0] != "out" || got[1] != "in" {
		t.Errorf("captured %q", got)
	}
}

func awaitDone(t *testing.T, l *Link) {
	t.Helper()
	select {
	case <-l.Done():
	case <-time.After(patience):
		t.Fatal("the link still runs")
	}
}

func TestLinkDiesWithItsPeer(t *testing.T) {
	for _, socketType := range []int{unix.SOCK_SEQPACKET, unix.SOCK_DGRAM} {
		fds := socketPair(t, socketType)
		l := open(t, Spec{Kind: FD, FD: fds[0]}, Options{})
		l.start()
		must.Succeed(t, unix.Close(fds[1]))
		if socketType == unix.SOCK_DGRAM {
			send(l, []byte{0})
		}
		awaitDone(t, l)
		must.FailWith(t, l.Err(), "the other end closed")
	}
}

func TestLinkOutlivesAFullBuffer(t *testing.T) {
	fds := socketPair(t, unix.SOCK_DGRAM)
	near := open(t, Spec{Kind: FD, FD: fds[0]}, Options{})
	for packet, sent := make([]byte, 60_000), 0; sent < 4*socketBuffer; sent += len(packet) {
		send(near, packet)
	}
	for err := error(nil); err == nil; {
		_, _, err = unix.Recvfrom(fds[1], make([]byte, 1), unix.MSG_DONTWAIT)
	}
	far := open(t, Spec{Kind: FD, FD: fds[1]}, Options{})
	transfer(t, attach(t, near, "10.0.0.1/24"), attach(t, far, "10.0.0.2/24"), "10.0.0.2", 1000)
}

func TestLinkOutlivesARefusalOnUDP(t *testing.T) {
	fds := udpPair(t)
	nearAddr, err := unix.Getsockname(fds[0])
	must.Succeed(t, err)
	farAddr, err := unix.Getsockname(fds[1])
	must.Succeed(t, err)
	// While it is connected to itself, the kernel refuses the near end's packets.
	must.Succeed(t, unix.Connect(fds[1], farAddr))
	near := open(t, Spec{Kind: FD, FD: fds[0]}, Options{})
	for range 3 { // The second send meets a refusal, and the first read another.
		send(near, []byte{0})
	}
	from := attach(t, near, "10.0.0.1/24")
	must.Succeed(t, unix.Connect(fds[1], nearAddr))
	transfer(t, from, attach(t, open(t, Spec{Kind: FD, FD: fds[1]}, Options{}), "10.0.0.2/24"), "10.0.0.2", 1000)
}

func TestCloseFreesTheDescriptor(t *testing.T) {
	fds := socketPair(t, unix.SOCK_SEQPACKET)
	l := open(t, Spec{Kind: FD, FD: fds[0]}, Options{})
	l.start()
	must.Succeed(t, l.Close())
	awaitDone(t, l)
	must.Succeed(t, l.Err())
	send(l, []byte{0})
	if n, _, err := unix.Recvfrom(fds[1], make([]byte, 1), unix.MSG_DONTWAIT); n != 0 || err != nil {
		t.Errorf("the peer read %d, %v, want the end", n, err)
	}
}

func TestBadLinkSparesAnOldCapture(t *testing.T) {
	pcap := filepath.Join(t.TempDir(), "link.pcap")
	must.Succeed(t, os.WriteFile(pcap, []byte("old"), 0o600))
	file, err := unix.Open(pcap, unix.O_RDONLY|unix.O_CLOEXEC, 0)
	must.Succeed(t, err)
	unconnected, _ := udpSocket(t)
	for want, spec := range map[string]Spec{
		"is not open":        {Kind: FD, FD: 1 << 30},
		"neither a socket":   {Kind: FD, FD: file},
		"keep packets apart": {Kind: FD, FD: socketPair(t, unix.SOCK_STREAM)[0]},
		"has no peer":        {Kind: FD, FD: unconnected},
		"no such interface":  {Kind: Packet, Name: "uto-missing"},
		"is not Ethernet":    {Kind: Packet, Name: "lo"},
	} {
		_, err := Open(spec, Options{Pcap: pcap})
		must.FailWith(t, err, want)
	}
	if got, err := os.ReadFile(pcap); string(got) != "old" {
		t.Errorf("the file holds %q, %v", got, err)
	}
}

func send(l *Link, packet []byte) {
	pkt := gvisorstack.NewPacketBuffer(gvisorstack.PacketBufferOptions{Payload: buffer.MakeWithData(packet)})
	defer pkt.DecRef()
	l.send(pkt)
}

// TCP merges small writes into one segment, and each keeps a buffer of its own.
func TestSendsAPacketOfManyPieces(t *testing.T) {
	fds := socketPair(t, unix.SOCK_SEQPACKET)
	l := open(t, Spec{Kind: FD, FD: fds[0]}, Options{})
	want := make([]byte, 1400)
	rand.Read(want)
	var pieces buffer.Buffer
	for i := range want {
		piece := buffer.MakeWithData(want[i : i+1])
		pieces.Merge(&piece)
	}
	pkt := gvisorstack.NewPacketBuffer(gvisorstack.PacketBufferOptions{Payload: pieces})
	defer pkt.DecRef()
	l.send(pkt)

	got := make([]byte, 2*len(want))
	n, _, err := unix.Recvfrom(fds[1], got, unix.MSG_DONTWAIT)
	must.Succeed(t, err)
	if !bytes.Equal(got[:n], want) {
		t.Errorf("the peer read %d bytes, want the %d that were sent", n, len(want))
	}
}

func TestLargestFrameFitsAUDPSocket(t *testing.T) {
	const mtu = 65507 - 14
	fds := udpPair(t)
	spec := Spec{Kind: FD, FD: fds[0], Ethernet: true}
	_, err := Open(spec, Options{MTU: mtu + 1})
	must.FailWith(t, err, "at most 65493")

	send(open(t, spec, Options{MTU: mtu}), make([]byte, mtu+14))
	timeout := unix.NsecToTimeval(patience.Nanoseconds())
	must.Succeed(t, unix.SetsockoptTimeval(fds[1], unix.SOL_SOCKET, unix.SO_RCVTIMEO, &timeout))
	if n, err := unix.Read(fds[1], make([]byte, readSize)); n != mtu+14 {
		t.Errorf("the peer read %d bytes, %v, want the whole frame", n, err)
	}
}
