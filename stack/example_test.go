package stack_test

import (
	"context"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/netip"
	"time"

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

// Package net/http serves and fetches through a stack as it does through the kernel.
func Example_http() {
	s := must(stack.New(stack.Config{}))
	defer func() { ok(s.Close()) }()

	listener := must(s.Listen("tcp", ":80"))
	server := &http.Server{
		ReadHeaderTimeout: time.Minute,
		Handler: http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			_, _ = io.WriteString(w, "hello from the stack")
		}),
	}
	go func() { _ = server.Serve(listener) }() // It returns when the stack closes.

	client := &http.Client{Transport: &http.Transport{DialContext: s.DialContext}}
	response, err := client.Get("http://127.0.0.1/")
	ok(err)
	defer func() { ok(response.Body.Close()) }()
	fmt.Printf("%s\n", must(io.ReadAll(response.Body)))
	// Output: hello from the stack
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
	join(phone, server)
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
	join(client, proxy)
	conn := must(client.DialContext(context.Background(), "tcp", "10.0.0.2:443"))
	fmt.Printf("%s\n", must(io.ReadAll(conn)))
	// Output: 10.0.0.2:443 will wait 3h0m0s
}
