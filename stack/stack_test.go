package stack_test

import (
	"errors"
	"io"
	"net"
	"net/netip"
	"os/exec"
	"strings"
	"syscall"
	"testing"

	"gvisor.dev/gvisor/pkg/buffer"
	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/header"
	"gvisor.dev/gvisor/pkg/tcpip/link/channel"
	"gvisor.dev/gvisor/pkg/tcpip/link/pipe"
	gvisorstack "gvisor.dev/gvisor/pkg/tcpip/stack"

	"github.com/uto-stack/uto-stack/internal/basestack"
	"github.com/uto-stack/uto-stack/stack"
)

func TestBadConfig(t *testing.T) {
	for want, config := range map[string]stack.Config{
		"choose cubic or reno": {CongestionControl: "vegas"},
		"stock TCP":            {TCP: stack.TCP{Plain: true, UTO: stack.UTO{Enabled: true}}},
	} {
		if _, err := stack.New(config); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%+v: got %v, want %q", config, err, want)
		}
	}
	if _, err := stack.Extend(gvisorstack.New(gvisorstack.Options{}), stack.TCP{}); err == nil || !strings.Contains(err.Error(), "no TCP") {
		t.Errorf("a stack without TCP: got %v", err)
	}
}

func TestStackReachesItsOwnAddresses(t *testing.T) {
	s := newStack(t, stack.Config{})
	link := channel.New(8, 1500, "")
	check(t, s.Attach(stack.Link{Endpoint: link, Addrs: prefixes("10.0.0.1/24", "fd00::1/64")}))
	for _, addr := range []string{"10.0.0.1:80", "[fd00::1]:80", "127.0.0.1:80", "[::1]:80"} {
		remote := netip.MustParseAddrPort(addr)
		client, server := connect(t, s, s, remote, nil, nil)
		write(t, client, addr)
		expect(t, server, addr)
		if from := client.Info().Local.Addr(); from != remote.Addr() {
			t.Errorf("%s was dialled from %v", addr, from)
		}
	}
	if n := link.NumQueued(); n != 0 {
		t.Errorf("%d packets went to the link", n)
	}
}

func TestLinksCannotUseLoopbackAddresses(t *testing.T) {
	s := newStack(t, stack.Config{})
	link := channel.New(8, 1500, "")
	check(t, s.Attach(stack.Link{Endpoint: link, Addrs: prefixes("10.0.0.1/24", "fd00::1/64")}))
	// As a forwarder has it: the link takes packets for any address.
	if err := s.GVisor().SetPromiscuousMode(2, true); err != nil {
		t.Fatal(err)
	}
	delivered := s.GVisor().Stats().IP.PacketsDelivered
	for _, c := range []struct {
		from, to string
		want     uint64
	}{
		{"10.0.0.2", "127.0.0.1", 0}, {"127.0.0.1", "10.0.0.1", 0}, {"10.0.0.2", "10.0.0.1", 1},
		{"fd00::2", "::1", 0}, {"::1", "fd00::1", 0}, {"fd00::2", "fd00::1", 1},
	} {
		from, to, before := netip.MustParseAddr(c.from), netip.MustParseAddr(c.to), delivered.Value()
		packet := gvisorstack.NewPacketBuffer(gvisorstack.PacketBufferOptions{
			Payload: buffer.MakeWithData(blankSegment(basestack.Address(from), basestack.Address(to))),
		})
		link.InjectInbound(basestack.Protocol(from), packet)
		packet.DecRef()
		if got := delivered.Value() - before; got != c.want {
			t.Errorf("%v to %v: %d delivered, want %d", from, to, got, c.want)
		}
	}
}

func blankSegment(from, to tcpip.Address) []byte {
	if from.Len() == header.IPv6AddressSize {
		ip := make(header.IPv6, header.IPv6MinimumSize+header.TCPMinimumSize)
		ip.Encode(&header.IPv6Fields{PayloadLength: header.TCPMinimumSize, TransportProtocol: header.TCPProtocolNumber, HopLimit: 64, SrcAddr: from, DstAddr: to})
		return ip
	}
	ip := make(header.IPv4, header.IPv4MinimumSize+header.TCPMinimumSize)
	ip.Encode(&header.IPv4Fields{TotalLength: uint16(len(ip)), Protocol: uint8(header.TCPProtocolNumber), TTL: 64, SrcAddr: from, DstAddr: to})
	ip.SetChecksum(^ip.CalculateChecksum())
	return ip
}

func TestCloseEndsEverything(t *testing.T) {
	n := newNetwork(t, stack.TCP{})
	client, _ := n.connect(t)
	listener, err := n.server.ListenTCP(serverAddr, nil)
	check(t, err)
	check(t, n.server.Close())

	wantError(t, "the peer's Read", readError(client), syscall.ECONNRESET)
	_, err = listener.Accept()
	wantError(t, "Accept", err, net.ErrClosed)
	_, err = n.server.Listen("tcp", ":1")
	wantError(t, "Listen", err, net.ErrClosed)
	_, err = n.server.DialContext(patient(t), "tcp", "10.0.0.1:1")
	wantError(t, "DialContext", err, net.ErrClosed)
	if err := n.server.Attach(stack.Link{Endpoint: channel.New(1, 1500, "")}); !errors.Is(err, net.ErrClosed) {
		t.Errorf("Attach: got %v", err)
	}
}

func TestImportersCompileOnlyWhatTheyNeed(t *testing.T) {
	out, err := exec.CommandContext(t.Context(), "go", "list", "-deps", "-f", "{{if not .Standard}}{{.ImportPath}}{{end}}", ".").Output()
	check(t, err)
	if !strings.Contains(string(out), "gvisor.dev/gvisor/pkg/tcpip\n") {
		t.Fatalf("gVisor is missing from %s", out)
	}
	for path := range strings.FieldsSeq(string(out)) {
		if strings.HasSuffix(path, "uto-stack/fork") || strings.Contains(path, "spf13") || strings.Contains(path, "vishvananda") {
			t.Errorf("package stack imports %s", path)
		}
	}
}

func BenchmarkLoopback(b *testing.B) {
	s := newStack(b, stack.Config{})
	listener, err := s.ListenTCP(loopbackAddr, nil)
	check(b, err)
	client, err := s.DialTCP(b.Context(), loopbackAddr, nil)
	check(b, err)
	server, err := listener.Accept()
	check(b, err)
	go func() { _, _ = io.Copy(io.Discard, server) }()
	chunk := make([]byte, 1<<20)
	b.SetBytes(int64(len(chunk)))
	for b.Loop() {
		_, err := client.Write(chunk)
		check(b, err)
	}
}

// closer is a dispatcher whose stack closes as the first packet arrives.
type closer struct {
	gvisorstack.NetworkDispatcher
	link     *pipe.Endpoint
	received int
}

func (c *closer) DeliverNetworkPacket(tcpip.NetworkProtocolNumber, *gvisorstack.PacketBuffer) {
	c.received++
	c.link.Attach(nil)
}

func TestPipeOutlivesAFarEndThatClosesDuringAWrite(t *testing.T) {
	near, far := pipe.New("", "", 1500)
	receiver := &closer{link: far}
	far.Attach(receiver)
	var packets gvisorstack.PacketBufferList
	defer packets.Reset()
	for range 2 {
		packets.PushBack(gvisorstack.NewPacketBuffer(gvisorstack.PacketBufferOptions{}))
	}
	if n, err := near.WritePackets(packets); n != 2 || err != nil || receiver.received == 0 {
		t.Errorf("wrote %d packets, of which %d arrived: %v", n, receiver.received, err)
	}
}
