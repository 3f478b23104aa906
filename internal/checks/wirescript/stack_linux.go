package wirescript

import (
	"bytes"
	"io"
	"slices"
	"time"

	"golang.org/x/sys/unix"
	"gvisor.dev/gvisor/pkg/syserr"
	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/header"
	"gvisor.dev/gvisor/pkg/tcpip/transport/tcp"
	"gvisor.dev/gvisor/pkg/waiter"

	"github.com/uto-stack/uto-stack/internal/lab/sim"
	"github.com/uto-stack/uto-stack/stack"
)

// stepTime passes after each packet and call, so that a round trip is as short
// as the kernel's, but not zero.
const stepTime = 100 * time.Microsecond

// Run runs the script against this stack with its default settings, in virtual time.
func (s Script) Run() error {
	peer, err := sim.NewPeer(sim.Config{IPv6: s.ipv6, Server: sim.HostConfig{Uptime: time.Hour, TCP: stack.TCP{ECN: s.ecn}}})
	if err != nil {
		return err
	}
	defer peer.Close()
	h := &simulated{net: peer.Net, ipv6: s.ipv6}
	peer.Link(sim.Server).Deliver = func(packet []byte) { h.sent = append(h.sent, slices.Clone(packet)) }
	if err := peer.Server.Stack.SetTransportProtocolOption(tcp.ProtocolNumber, new(tcpip.TCPAlwaysUseSynCookies(s.cookies))); err != nil {
		return translate(err)
	}
	return s.run(ours, h)
}

// simulated is this stack, as the server of a simulation.
type simulated struct {
	net  *sim.Net
	ipv6 bool
	sent [][]byte
}

func (h *simulated) now() time.Duration { return h.net.Now() }

func (h *simulated) inject(packet []byte) error {
	h.net.Link(sim.Client).Send(packet)
	h.net.Run(stepTime)
	return nil
}

func (h *simulated) receive(wait time.Duration) ([]byte, error) {
	if !h.net.RunUntil(wait, func() bool { return len(h.sent) > 0 }) {
		return nil, nil
	}
	packet := h.sent[0]
	h.sent = h.sent[1:]
	return packet, nil
}

func (h *simulated) socket() (socket, error) {
	protocol := header.IPv4ProtocolNumber
	if h.ipv6 {
		protocol = header.IPv6ProtocolNumber
	}
	ep, err := h.net.Server.Stack.NewEndpoint(tcp.ProtocolNumber, protocol, new(waiter.Queue))
	return endpoint{h, ep}, translate(err)
}

// translate gives the error that a program in a sandbox would see.
func translate(err tcpip.Error) error {
	switch err.(type) {
	case nil:
		return nil
	case *tcpip.ErrClosedForReceive:
		return io.EOF
	}
	return named(unix.Errno(syserr.TranslateNetstackError(err).ToLinux()))
}

type endpoint struct {
	host *simulated
	ep   tcpip.Endpoint
}

// finish lets the stack act on a call.
func (e endpoint) finish(err tcpip.Error) error {
	e.host.net.Run(stepTime)
	return translate(err)
}

func (e endpoint) bind() error {
	return translate(e.ep.Bind(tcpip.FullAddress{Addr: newWire(e.host.ipv6).host, Port: hostPort}))
}

func (e endpoint) listen(backlog int) error {
	if err := e.bind(); err != nil {
		return err
	}
	// Linux queues one connection more than the backlog, and a sandbox's listen adds it too.
	return e.finish(e.ep.Listen(backlog + 1))
}

func (e endpoint) accept() (socket, error) {
	ep, _, err := e.ep.Accept(nil)
	return endpoint{e.host, ep}, e.finish(err)
}

func (e endpoint) connect() error {
	if err := e.bind(); err != nil {
		return err
	}
	return e.finish(e.ep.Connect(tcpip.FullAddress{Addr: newWire(e.host.ipv6).peer, Port: firstPeerPort}))
}

func (e endpoint) read(p []byte) (int, error) {
	result, err := e.ep.Read(new(tcpip.SliceWriter(p)), tcpip.ReadOptions{})
	if err == nil {
		e.ep.ModerateRecvBuf(result.Count)
	}
	return result.Count, e.finish(err)
}

func (e endpoint) write(p []byte) (int, error) {
	n, err := e.ep.Write(bytes.NewReader(p), tcpip.WriteOptions{})
	return int(n), e.finish(err)
}

func (e endpoint) shutdown(read, write bool) error {
	var flags tcpip.ShutdownFlags
	if read {
		flags |= tcpip.ShutdownRead
	}
	if write {
		flags |= tcpip.ShutdownWrite
	}
	return e.finish(e.ep.Shutdown(flags))
}

func (e endpoint) close() {
	e.ep.Close()
	e.host.net.Run(stepTime)
}

func (e endpoint) pendingError() error { return translate(e.ep.LastError()) }

func (e endpoint) state() (int, error) { return int(e.ep.State()), nil }

func (e endpoint) set(option string, value int) error {
	o, ok := e.options()[option]
	if !ok {
		return errNoOption
	}
	return e.finish(o.set(value))
}

func (e endpoint) get(option string) (int, error) {
	o, ok := e.options()[option]
	if !ok || o.get == nil {
		return 0, errNoOption
	}
	value, err := o.get()
	return value, translate(err)
}
