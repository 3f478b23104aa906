// Package sim runs real gVisor stacks over an emulated path in virtual time.
//
// A [Net] works through its events on the caller's goroutine, and lets TCP and
// the applications finish with each one before the next. So the same seed gives
// the same packets, and idle time costs nothing. Nets share no state: any number
// may run at once, each on one goroutine.
package sim

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip/header"

	"github.com/uto-stack/uto-stack/internal/lab/emulator"
	"github.com/uto-stack/uto-stack/internal/lab/toobig"
)

// Config describes a client, a server and the path between them.
type Config struct {
	// Seed decides all that is random, on the path and in the stacks.
	Seed           uint64
	Path           emulator.Config
	Client, Server HostConfig
	// IPv6 replaces IPv4.
	IPv6 bool
	// Ethernet frames the packets, and so needs ARP or NDP.
	Ethernet bool
	// Trace records every segment in [Net.Trace].
	Trace bool
}

// Net is a running simulation. Times count from its start.
type Net struct {
	scheduler
	Client, Server *Host
	Path           *emulator.Path
	Trace          Trace
	// Watch, if set, sees every segment as it is sent, with or without a trace.
	Watch func(Segment)

	config      Config
	hosts       []*Host
	decoder     decoder
	middleboxes []middlebox
	// sending is the segment that the path's filter is asked about, if it is TCP.
	sending struct {
		segment Segment
		packet  tcpPacket
		isTCP   bool
	}
	batch    [][]byte
	settling bool
}

// New builds the hosts and the path. The caller must close the result.
func New(c Config) (*Net, error) { return newNet(c, Client, Server) }

func newNet(c Config, sides ...Side) (*Net, error) {
	n := &Net{config: c, decoder: decoder{}}
	var err error
	n.Path, err = emulator.New(&n.scheduler, c.Path, c.Seed)
	if err != nil {
		return nil, err
	}
	for _, link := range []*emulator.Link{n.Path.Up, n.Path.Down} {
		link.Filter, link.TooBigMessage = n.filter, toobig.Message
		if c.Ethernet {
			link.Framing, link.TooBigMessage = header.EthernetMinimumSize, framedTooBig
		}
	}
	for _, side := range sides {
		h, err := newHost(n, side, [...]HostConfig{c.Client, c.Server}[side])
		if err != nil {
			n.Close()
			return nil, fmt.Errorf("%v: %w", side, err)
		}
		n.hosts = append(n.hosts, h)
		n.Link(side.Other()).Deliver = h.receive
		if side == Client {
			n.Client = h
		} else {
			n.Server = h
		}
	}
	return n, nil
}

// Close ends all connections and frees the stacks.
func (n *Net) Close() {
	for _, h := range n.hosts {
		h.close()
	}
	n.hosts = nil
}

// Link returns the direction of the path that a side sends on.
func (n *Net) Link(from Side) *emulator.Link {
	if from == Client {
		return n.Path.Up
	}
	return n.Path.Down
}

// Run lets d pass.
func (n *Net) Run(d time.Duration) { n.RunTo(n.Now() + d) }

// RunTo lets time pass up to t, and through the events at t.
func (n *Net) RunTo(t time.Duration) { n.RunUntil(t-n.Now(), func() bool { return false }) }

// RunUntil lets time pass until done reports true, which it is asked after each
// event. It gives up, and reports false, when limit has passed.
func (n *Net) RunUntil(limit time.Duration, done func() bool) bool {
	end := n.Now() + limit
	for n.settle(); !done(); n.settle() {
		event := n.advance(end)
		if event == nil {
			return done()
		}
		event()
	}
	return true
}

// Connect opens a connection from the client to [Port] on the server, and runs
// until both ends have it. Unless something serves that port, it listens there.
func (n *Net) Connect() (client, server *Conn, err error) {
	l := n.Server.listeners[Port]
	if l == nil {
		l, err = n.Server.Listen(Port)
		if err != nil {
			return nil, nil, err
		}
	}
	client, err = n.Client.Dial(Port)
	if err != nil {
		return nil, nil, err
	}
	n.RunUntil(longestHandshake, func() bool {
		if i := slices.IndexFunc(l.Accepted, func(c *Conn) bool { return c.remotePort == client.localPort && !c.ended }); i >= 0 {
			server = l.Accepted[i]
		}
		return server != nil || client.ended
	})
	switch {
	case client.err != nil:
		return nil, nil, failure("connect", client.err)
	case server == nil:
		return nil, nil, errors.New("connect: the server never accepted")
	}
	return client, server, nil
}

// Port is the server's port in [Net.Connect].
const Port = 9000

const longestHandshake = 5 * time.Minute

// settle runs TCP and the applications until they have nothing left to do now.
func (n *Net) settle() {
	if n.settling {
		return
	}
	n.settling = true
	for _, h := range n.hosts {
		for busy := true; busy; {
			busy = h.work()
			n.batch = h.nic.collect(n.batch[:0])
			for _, packet := range n.batch {
				n.transmit(h.side, packet)
			}
		}
	}
	n.settling = false
	// A callback on one host may have woken an application on the other.
	if slices.ContainsFunc(n.hosts, (*Host).hasWoken) {
		n.settle()
	}
}

func (n *Net) transmit(from Side, frame []byte) {
	link, s := n.Link(from), &n.sending
	s.packet, s.isTCP = findTCP(frame[link.Framing:])
	// Even unwatched, the decoder needs the SYNs to number later segments.
	s.isTCP = s.isTCP && (n.config.Trace || n.Watch != nil || len(n.middleboxes) > 0 || s.packet.Flags().Contains(SYN))
	if !s.isTCP {
		link.Send(frame)
		return
	}
	s.segment = n.decoder.decode(from, s.packet)
	s.segment.At = n.Now()
	s.segment.Dropped = !link.Send(frame)
	s.isTCP = false
	if n.config.Trace {
		n.Trace = append(n.Trace, s.segment)
	}
	if n.Watch != nil {
		n.Watch(s.segment)
	}
}

func (n *Net) filter(frame []byte) []byte {
	for _, pass := range n.middleboxes {
		if s := &n.sending; s.isTCP && !pass(s.segment, s.packet) {
			return nil
		}
	}
	return frame
}
