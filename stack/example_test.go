package stack_test

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/netip"
	"strings"
	"syscall"
	"time"

	"golang.org/x/net/dns/dnsmessage"
	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/adapters/gonet"
	"gvisor.dev/gvisor/pkg/tcpip/header"
	"gvisor.dev/gvisor/pkg/tcpip/link/pipe"
	"gvisor.dev/gvisor/pkg/tcpip/network/ipv4"
	gvisorstack "gvisor.dev/gvisor/pkg/tcpip/stack"
	"gvisor.dev/gvisor/pkg/tcpip/transport/tcp"
	"gvisor.dev/gvisor/pkg/waiter"

	"github.com/uto-stack/uto-stack/stack"
)

// ok and must keep the examples short. A real program handles its errors.
func ok(err error) {
	if err != nil {
		log.Panic(err)
	}
}

func must[T any](value T, err error) T {
	ok(err)
	return value
}

// join links two stacks, as 10.0.0.1 and 10.0.0.2.
func join(first, second *stack.Stack) {
	near, far := pipe.New("", "", 1500)
	ok(first.Attach(stack.Link{Endpoint: near, Addrs: []netip.Prefix{netip.MustParsePrefix("10.0.0.1/24")}}))
	ok(second.Attach(stack.Link{Endpoint: far, Addrs: []netip.Prefix{netip.MustParsePrefix("10.0.0.2/24")}}))
}

// Package net/http serves and fetches through stacks as it does through the kernel.
// Here a link in memory joins two. A real link is a TUN device or a tunnel.
func Example_http() {
	laptop, web := must(stack.New(stack.Config{})), must(stack.New(stack.Config{}))
	defer func() { ok(laptop.Close()); ok(web.Close()) }()
	near, far := pipe.New("", "", 1500)
	ok(laptop.Attach(stack.Link{Endpoint: near, Addrs: []netip.Prefix{netip.MustParsePrefix("10.0.0.1/24")}}))
	ok(web.Attach(stack.Link{Endpoint: far, Addrs: []netip.Prefix{netip.MustParsePrefix("10.0.0.2/24")}}))

	listener := must(web.Listen("tcp", ":80"))
	server := &http.Server{
		ReadHeaderTimeout: time.Minute,
		Handler: http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			_, _ = io.WriteString(w, "hello from the stack")
		}),
	}
	go func() { _ = server.Serve(listener) }() // It returns when the stack closes.

	client := &http.Client{Transport: &http.Transport{DialContext: laptop.DialContext}}
	response, err := client.Get("http://10.0.0.2/")
	ok(err)
	defer func() { ok(response.Body.Close()) }()
	fmt.Printf("%s\n", must(io.ReadAll(response.Body)))
	// Output: hello from the stack
}

// One socket answers any peer, and the other is dialled to it.
func ExampleStack_ListenPacket() {
	s := must(stack.New(stack.Config{}))
	defer func() { ok(s.Close()) }()
	server := must(s.ListenPacket("udp", ":7"))
	client := must(s.DialContext(context.Background(), "udp", "localhost:7"))
	buffer := make([]byte, 1500)

	must(client.Write([]byte("ping")))
	n, from, err := server.ReadFrom(buffer)
	ok(err)
	must(server.WriteTo(bytes.ToUpper(buffer[:n]), from))

	n = must(client.Read(buffer))
	fmt.Printf("%s from %v\n", buffer[:n], client.RemoteAddr())
	// Output: PING from 127.0.0.1:7
}

// A stack asks its own name server, over its own link.
func ExampleStack_LookupHost() {
	ctx := context.Background()
	laptop := must(stack.New(stack.Config{NameServers: []netip.AddrPort{netip.MustParseAddrPort("10.0.0.2:53")}}))
	office := must(stack.New(stack.Config{}))
	defer func() { ok(laptop.Close()); ok(office.Close()) }()
	join(laptop, office)                                // as 10.0.0.1 and 10.0.0.2
	serveNames(office, zone{"wiki.test": {"10.0.0.2"}}) // a small DNS server
	must(office.Listen("tcp", ":80"))

	fmt.Println(must(laptop.LookupHost(ctx, "wiki.test")))
	fmt.Println(must(laptop.DialContext(ctx, "tcp", "wiki.test:80")).RemoteAddr())
	// Output:
	// [10.0.0.2]
	// 10.0.0.2:80
}

// One line gives the extensions to a stack that a library builds and hides.
func ExampleSetDefaults() {
	ok(stack.SetDefaults("uto=1h,lmdr"))
	defer func() { ok(stack.SetDefaults("off")) }()

	server := must(stack.New(stack.Config{TCP: stack.TCP{UTO: stack.UTO{Enabled: true}}}))
	defer func() { ok(server.Close()) }()
	near, far := pipe.New("", "", 1500)
	ok(server.Attach(stack.Link{Endpoint: far, Addrs: []netip.Prefix{netip.MustParsePrefix("10.0.0.2/24")}}))
	listener := must(server.ListenTCP(netip.MustParseAddrPort("10.0.0.2:80"), nil))

	// These lines stand for the library, which knows only gVisor.
	hidden := gvisorstack.New(gvisorstack.Options{
		NetworkProtocols:   []gvisorstack.NetworkProtocolFactory{ipv4.NewProtocol},
		TransportProtocols: []gvisorstack.TransportProtocolFactory{tcp.NewProtocol},
	})
	defer hidden.Destroy()
	own, peer := tcpip.AddrFrom4([4]byte{10, 0, 0, 1}), tcpip.AddrFrom4([4]byte{10, 0, 0, 2})
	hidden.CreateNIC(1, near)
	hidden.AddProtocolAddress(1, tcpip.ProtocolAddress{Protocol: ipv4.ProtocolNumber, AddressWithPrefix: own.WithPrefix()}, gvisorstack.AddressProperties{})
	hidden.AddRoute(tcpip.Route{Destination: header.IPv4EmptySubnet, NIC: 1})
	must(gonet.DialTCP(hidden, tcpip.FullAddress{Addr: peer, Port: 80}, ipv4.ProtocolNumber))

	conn := must(listener.AcceptTCP(context.Background()))
	fmt.Println("the hidden stack asks for", conn.Info().UTO.Remote)
	// Output: the hidden stack asks for 1h0m0s
}

// A connection gives up on a peer that acknowledges nothing for its user timeout.
func Example_userTimeout() {
	client, server := must(stack.New(stack.Config{})), must(stack.New(stack.Config{}))
	defer func() { ok(client.Close()); ok(server.Close()) }()
	join(client, server) // as 10.0.0.1 and 10.0.0.2
	addr := netip.MustParseAddrPort("10.0.0.2:9000")
	must(server.ListenTCP(addr, nil))
	conn := must(client.DialTCP(context.Background(), addr, nil))
	ok(conn.Configure(stack.TCP{UserTimeout: 100 * time.Millisecond}))

	for id := range server.GVisor().NICInfo() {
		server.GVisor().DisableNIC(id) // The outage begins.
	}
	must(conn.Write([]byte("anyone there?")))
	_, err := conn.Read(make([]byte, 1))
	fmt.Println("timed out:", errors.Is(err, syscall.ETIMEDOUT))
	// Output: timed out: true
}

// A client asks for more patience than the server's default, and gets it.
func ExampleConn_WaitPeerTimeout() {
	ctx := context.Background()
	s := must(stack.New(stack.Config{TCP: stack.TCP{UTO: stack.UTO{Enabled: true}}}))
	defer func() { ok(s.Close()) }()
	addr := netip.MustParseAddrPort("127.0.0.1:9000")
	listener := must(s.ListenTCP(addr, nil))

	must(s.DialTCP(ctx, addr, &stack.TCP{UTO: stack.UTO{Enabled: true, Advertise: 2 * time.Hour}}))

	conn := must(listener.AcceptTCP(ctx))
	fmt.Println("the client asks for", must(conn.WaitPeerTimeout(ctx, 0)))
	uto := conn.Info().UTO
	fmt.Println("the server advertises", uto.Advertised, "and waits", uto.Effective)
	// Output:
	// the client asks for 2h0m0s
	// the server advertises 15m0s and waits 2h0m0s
}

// A host reports its move, and LMDR tells the other end.
func ExampleStack_Moved() {
	ctx := context.Background()
	config := stack.Config{TCP: stack.TCP{LMDR: stack.LMDR{Enabled: true}}}
	phone, server := must(stack.New(config)), must(stack.New(config))
	defer func() { ok(phone.Close()); ok(server.Close()) }()
	join(phone, server) // as 10.0.0.1 and 10.0.0.2
	addr := netip.MustParseAddrPort("10.0.0.2:9000")
	listener := must(server.ListenTCP(addr, nil))
	mobile := must(phone.DialTCP(ctx, addr, nil))
	fixed := must(listener.AcceptTCP(ctx))

	phone.Moved() // as when the tunnel under the stack roams

	must(mobile.Write([]byte{1}))
	must(fixed.Read(make([]byte, 1)))
	fmt.Printf("phone:  %+v\n", mobile.Info().LMDR)
	fmt.Printf("server: %+v\n", fixed.Info().LMDR)
	// Output:
	// phone:  {Negotiated:true LocalMoves:1 RemoteMoves:0}
	// server: {Negotiated:true LocalMoves:0 RemoteMoves:1}
}

// A program that builds its own stack, and takes connections to every port with
// a tcp.Forwarder, gains the extensions by one call.
func ExampleExtend_forwarder() {
	settings := stack.TCP{UTO: stack.UTO{Enabled: true, Advertise: time.Hour}}
	own := gvisorstack.New(gvisorstack.Options{
		NetworkProtocols:   []gvisorstack.NetworkProtocolFactory{ipv4.NewProtocol},
		TransportProtocols: []gvisorstack.TransportProtocolFactory{tcp.NewProtocol},
	})
	proxy := must(stack.Extend(own, settings))

	forwarder := tcp.NewForwarder(own, 0, 64, func(request *tcp.ForwarderRequest) {
		queue := new(waiter.Queue)
		endpoint, err := request.CreateEndpoint(queue)
		request.Complete(err != nil)
		if err != nil {
			return
		}
		conn := must(stack.NewConn(queue, endpoint))
		must(fmt.Fprintf(conn, "%v will wait %v", conn.LocalAddr(), conn.Info().UTO.Effective))
		ok(conn.Close())
	})
	own.SetTransportProtocolHandler(tcp.ProtocolNumber, forwarder.HandlePacket)

	settings.UTO.Advertise = 3 * time.Hour
	client := must(stack.New(stack.Config{TCP: settings}))
	defer func() { ok(client.Close()); ok(proxy.Close()) }()
	join(client, proxy) // as 10.0.0.1 and 10.0.0.2
	conn := must(client.DialContext(context.Background(), "tcp", "10.0.0.2:443"))
	fmt.Printf("%s\n", must(io.ReadAll(conn)))
	// Output: 10.0.0.2:443 will wait 3h0m0s
}

// A zone has the addresses of each name.
type zone map[string][]string

func (z zone) answer(query []byte, limit int) []byte {
	var m dnsmessage.Message
	ok(m.Unpack(query))
	question := m.Questions[0]
	m.Response, m.RecursionAvailable = true, true
	addrs, known := z[strings.TrimSuffix(question.Name.String(), ".")]
	if !known {
		m.RCode = dnsmessage.RCodeNameError
	}
	record := dnsmessage.ResourceHeader{Name: question.Name, Class: question.Class}
	for _, text := range addrs {
		if addr := netip.MustParseAddr(text); addr.Is4() && question.Type == dnsmessage.TypeA {
			m.Answers = append(m.Answers, dnsmessage.Resource{Header: record, Body: &dnsmessage.AResource{A: addr.As4()}})
		} else if addr.Is6() && question.Type == dnsmessage.TypeAAAA {
			m.Answers = append(m.Answers, dnsmessage.Resource{Header: record, Body: &dnsmessage.AAAAResource{AAAA: addr.As16()}})
		}
	}
	if len(must(m.Pack())) > limit {
		m.Truncated, m.Answers = true, nil
	}
	return must(m.Pack())
}

// serveNames answers on port 53, over UDP and TCP, until the stack closes.
func serveNames(s *stack.Stack, z zone) {
	socket, listener := must(s.ListenPacket("udp", ":53")), must(s.Listen("tcp", ":53"))
	go func() {
		for query := make([]byte, 512); ; {
			n, from, err := socket.ReadFrom(query)
			if err != nil {
				return
			}
			_, _ = socket.WriteTo(z.answer(query[:n], 512), from)
		}
	}()
	go func() {
		for query := make([]byte, 512); ; {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			if n, err := io.ReadAtLeast(conn, query, 3); err == nil {
				answer := z.answer(query[2:n], 1<<15)
				_, _ = conn.Write(append(binary.BigEndian.AppendUint16(nil, uint16(len(answer))), answer...))
			}
			_ = conn.Close()
		}
	}()
}
