package sim

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"sync"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/header"
	"gvisor.dev/gvisor/pkg/tcpip/link/ethernet"
	gstack "gvisor.dev/gvisor/pkg/tcpip/stack"
	"gvisor.dev/gvisor/pkg/tcpip/transport/tcp"
	"gvisor.dev/gvisor/pkg/waiter"

	"github.com/uto-stack/uto-stack/fork/bridge"
	"github.com/uto-stack/uto-stack/fork/conns"
	"github.com/uto-stack/uto-stack/fork/process"
	"github.com/uto-stack/uto-stack/internal/basestack"
	"github.com/uto-stack/uto-stack/stack"
)

// HostConfig describes one host. The zero value is the library's default stack.
type HostConfig struct {
	// TCP is what new connections start with.
	TCP stack.TCP
	// UTOPolicy limits what peers can make the host adopt.
	UTOPolicy stack.UTOPolicy
	// Stock leaves gVisor's TCP as it comes, and ignores the TCP field. Only
	// such a host runs on unpatched gVisor.
	Stock bool
	// CC names the congestion control. Empty means the default.
	CC string
	// Importer, unless nil, has gVisor's options for TCP in place of ours and of CC.
	Importer []tcpip.SettableTransportProtocolOption
	// NoSACK turns selective acknowledgments off.
	NoSACK bool
	// MTU is that of the host's link. Zero means 1500.
	MTU int
	// SendBuffer, unless zero, is the size of each socket's, in bytes.
	SendBuffer int
	// GSO has gVisor cut large segments up below TCP.
	GSO bool
	// Probe, if set, sees the state of a connection after each segment.
	Probe tcp.TCPProbeFunc
	// Uptime is what the host's clock reads at the start.
	Uptime time.Duration
	// Tick, unless zero, is the step in which that clock moves.
	Tick time.Duration
	// Late, unless zero, makes the host busy. Again and again it runs for a random time up
	// to twice this, and then its timers and incoming packets wait for one up to this.
	Late time.Duration
}

const (
	defaultMTU = 1500
	// These keep the hosts' random streams apart from the path's.
	hostSeeds, busySeeds = 100, 200
)

// LinkName is the name of each host's link.
const LinkName = "sim0"

// Host is a gVisor stack with one link, and the applications on it.
type Host struct {
	Stack *gstack.Stack
	NIC   tcpip.NICID

	net       *Net
	side      Side
	nic       *nic
	clock     *clock
	extended  *stack.Stack
	listeners map[uint16]*Listener
	conns     []*Conn

	// step handles the segments that wait. It is nil on unpatched gVisor, whose
	// goroutines are kept paused instead, and let run once received is set.
	step     func() bool
	received bool

	mu    sync.Mutex // guards woken, and the tasks' flags
	woken []*task
	spare []*task
}

func newHost(n *Net, side Side, c HostConfig) (*Host, error) {
	h := &Host{net: n, side: side, listeners: map[uint16]*Listener{}}
	h.nic = &nic{mtu: uint32(cmp.Or(c.MTU, defaultMTU))}
	if c.GSO {
		h.nic.gso = gstack.GVisorGSOSupported
	}
	var link gstack.LinkEndpoint = h.nic
	if n.config.Ethernet {
		h.nic.address = tcpip.LinkAddress([]byte{2, 0, 0, 0, 0, 1 + byte(side)})
		link = ethernet.New(h.nic)
		h.nic.mtu += h.nic.mtu - link.MTU() // only newer versions of gVisor take the header from the MTU
	}
	if err := h.build(c, link); err != nil {
		if h.Stack != nil {
			h.Stack.Destroy()
		}
		return nil, err
	}
	if p, patched := h.Stack.TransportProtocolInstance(tcp.ProtocolNumber).(bridge.Protocol); patched {
		h.step = p.Stepped()
	} else {
		h.Stack.Pause()
	}
	return h, nil
}

func (h *Host) build(c HostConfig, link gstack.LinkEndpoint) (err error) {
	h.clock = &clock{scheduler: &h.net.scheduler, uptime: c.Uptime, tick: c.Tick}
	h.clock.busy = busy{late: c.Late, random: rand.New(rand.NewPCG(h.net.config.Seed, busySeeds+uint64(h.side)))}
	options := basestack.Options{
		Clock:    h.clock,
		Probe:    c.Probe,
		Importer: c.Importer,
		// Zero would ask for true randomness.
		Seed: max(1, rand.NewPCG(h.net.config.Seed, hostSeeds+uint64(h.side)).Uint64()),
	}
	options.CC = bridge.Config{TCP: stack.TCP{Plain: c.Stock || c.TCP.Plain}, CongestionControl: c.CC}.Algorithm()
	process.IgnoreEnvironment() // a stock host must be stock, whatever UTO_STACK says
	h.Stack, err = basestack.New(options)
	if err != nil {
		return err
	}
	set := func(option tcpip.SettableTransportProtocolOption) error {
		return failure("set up TCP", h.Stack.SetTransportProtocolOption(tcp.ProtocolNumber, option))
	}
	if err := set(new(tcpip.TCPSACKEnabled(!c.NoSACK))); err != nil {
		return err
	}
	if size := c.SendBuffer; size != 0 {
		if err := set(&tcpip.TCPSendBufferSizeRangeOption{Min: size, Default: size, Max: size}); err != nil {
			return err
		}
	}
	if !c.Stock {
		h.extended, err = stack.Extend(h.Stack, c.TCP)
		if err != nil {
			return err
		}
		if err := h.extended.SetUTOPolicy(c.UTOPolicy); err != nil {
			return err
		}
	}
	own := h.net.address(h.side)
	addr, _ := netip.AddrFromSlice(own.AsSlice())
	h.NIC, err = basestack.AddNIC(h.Stack, basestack.NIC{Name: LinkName, Endpoint: link, Addrs: []netip.Prefix{netip.PrefixFrom(addr, addr.BitLen()-8)}})
	return err
}

// Conns returns the state of every connection, unless the host is stock.
func (h *Host) Conns() []stack.ConnInfo {
	if h.extended == nil {
		return nil
	}
	return h.extended.Conns()
}

func (h *Host) close() {
	for _, c := range h.conns {
		c.Endpoint.Abort()
	}
	if h.step == nil {
		h.Stack.Resume()
	}
	h.Stack.Destroy()
}

// Moved tells the host that its path has changed. A stock host ignores it.
func (h *Host) Moved() {
	if h.extended != nil {
		h.extended.Moved()
	}
	h.net.settle()
}

// TunnelMoved is Moved as a tunnel reports it, which the peer's tunnel does too.
func (h *Host) TunnelMoved() {
	conns.MovedTo(h.Stack, nil)
	h.net.settle()
}

// LinkUp tells the host that its path works again. A stock host ignores it.
func (h *Host) LinkUp() {
	if h.extended != nil {
		h.extended.LinkUp()
	}
	h.net.settle()
}

// Socket returns an end that can be set up before [Conn.Connect].
func (h *Host) Socket() (*Conn, error) {
	ep, queue, err := h.newEndpoint()
	if err != nil {
		return nil, err
	}
	return h.newConn(ep, queue), nil
}

// Dial sends a SYN to a port of the other side. No time passes.
func (h *Host) Dial(port uint16) (*Conn, error) {
	c, err := h.Socket()
	if err != nil {
		return nil, err
	}
	return c, c.Connect(port)
}

func (h *Host) newEndpoint() (tcpip.Endpoint, *waiter.Queue, error) {
	queue := new(waiter.Queue)
	ep, err := h.Stack.NewEndpoint(tcp.ProtocolNumber, h.net.protocol(), queue)
	return ep, queue, failure("make a socket", err)
}

func (h *Host) receive(packet []byte) {
	if wait := h.clock.busy.wait(h.net.Now()); wait > 0 {
		h.net.After(wait, func() { h.receive(packet) })
		return
	}
	h.received = true
	h.nic.receive(packet)
}

// work gives TCP and then the applications a turn, and reports whether the
// applications took theirs.
func (h *Host) work() bool {
	if h.step != nil {
		h.step()
	} else if h.received {
		h.received = false
		h.Stack.Resume()
		h.Stack.Pause() // It returns once TCP is idle.
	}

	h.mu.Lock()
	tasks := h.woken
	h.woken, h.spare = h.spare[:0], tasks
	for _, t := range tasks {
		t.woken = false
	}
	h.mu.Unlock()
	for _, t := range tasks {
		t.run()
	}
	return len(tasks) > 0
}

func (h *Host) hasWoken() bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	return len(h.woken) > 0
}

// task is an application's work. An endpoint reports its events with its lock
// held, so they only mark the task, and the host runs it later.
type task struct {
	host  *Host
	run   func()
	woken bool
}

func (h *Host) watch(queue *waiter.Queue, run func()) *task {
	t := &task{host: h, run: run}
	const events = waiter.ReadableEvents | waiter.WritableEvents | waiter.EventErr | waiter.EventHUp
	queue.EventRegister(new(waiter.NewFunctionEntry(events, func(waiter.EventMask) { t.wake() })))
	return t
}

func (t *task) wake() {
	t.host.mu.Lock()
	defer t.host.mu.Unlock()
	if !t.woken {
		t.woken, t.host.woken = true, append(t.host.woken, t)
	}
}

func (n *Net) protocol() tcpip.NetworkProtocolNumber {
	if n.config.IPv6 {
		return header.IPv6ProtocolNumber
	}
	return header.IPv4ProtocolNumber
}

// address is from the ranges for documentation (RFC 5737, RFC 3849).
func (n *Net) address(side Side) tcpip.Address {
	if n.config.IPv6 {
		return tcpip.AddrFrom16([16]byte{0x20, 0x01, 0x0d, 0xb8, 15: 1 + byte(side)})
	}
	return tcpip.AddrFrom4([4]byte{192, 0, 2, 1 + byte(side)})
}

// failure turns gVisor's kind of error into Go's.
func failure(action string, err tcpip.Error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%s: %s", action, err)
}
