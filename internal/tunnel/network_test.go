package tunnel

import (
	"cmp"
	"context"
	"crypto/ecdh"
	"crypto/rand"
	"errors"
	"math"
	"net"
	"net/netip"
	"os"
	"runtime/debug"
	"slices"
	"sync"
	"testing"
	"time"

	"golang.zx2c4.com/wireguard/conn"
	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/header"

	"github.com/uto-stack/uto-stack/internal/checks/must"
	"github.com/uto-stack/uto-stack/internal/tunnel/wgconf"
	"github.com/uto-stack/uto-stack/watch"
)

const (
	oneWay = 40 * time.Millisecond
	port   = 51820
)

// TestMain turns the collector off. Each of wireguard-go's peers has finalizers that read its
// channels, and reading a synctest bubble's channel from outside it ends the process.
func TestMain(m *testing.M) {
	debug.SetGCPercent(-1)
	debug.SetMemoryLimit(math.MaxInt64)
	m.Run()
}

// network carries datagrams between machines, in virtual time.
type network struct {
	mu       sync.Mutex
	machines []*machine
	// gatewayAddrs is what gateway.example resolves to, after lookupDelay.
	gatewayAddrs []netip.Addr
	lookupDelay  time.Duration
	cut          bool
	// stuck is an address and a port to which nothing gets through.
	stuck netip.AddrPort
	// loses, unless nil, decides for each datagram on a path that a device dials.
	loses func(path Path, toGateway bool) bool
	// extraDelay is added to oneWay.
	extraDelay time.Duration
}

func (n *network) with(change func()) {
	n.mu.Lock()
	defer n.mu.Unlock()
	change()
}

type datagram struct {
	bytes []byte
	from  netip.AddrPort
	path  Path
}

// otherPaths are those that a device may have beside the zero Path. Each has a local port of its own, from the first up.
var otherPaths = []Path{{TCPPort: 443}, {Link: "lte"}, {Link: "lte", TCPPort: 443}}

const firstPathPort = 50000

type timedChange struct {
	Change
	at time.Time
}

// machine is a host with one tunnel. It is the tunnel's transport.
type machine struct {
	*network
	tunnel  *Tunnel
	inner   netip.Addr
	file    wgconf.File
	public  wgconf.Key
	events  chan watch.Event
	inbox   chan datagram
	outbox  chan []byte
	unbound chan struct{}
	stopped chan struct{}
	// notices stand for the kernel's notifications.
	notices chan struct{}

	otherLinks []string

	// These are under the network's lock.
	addrs    []netip.Addr
	changes  []timedChange
	log      []string
	received int
	sent     map[byte]int
	binds    int
	port     uint16
	probes   []timedChange
	slept    time.Duration
	waiting  bool
	// wakeups counts the turns of the tunnel's loop.
	wakeups int
}

func (n *network) add(inner string, addrs ...string) *machine {
	key := must.Get(ecdh.X25519().GenerateKey(rand.Reader))
	m := &machine{
		network: n, inner: netip.MustParseAddr(inner), public: wgconf.Key(key.PublicKey().Bytes()), file: wgconf.File{PrivateKey: wgconf.Key(key.Bytes())},
		events: make(chan watch.Event), inbox: make(chan datagram, 1024), outbox: make(chan []byte, 1024), stopped: make(chan struct{}), sent: map[byte]int{},
		notices: make(chan struct{}, 1),
	}
	m.setAddrs(addrs...)
	n.with(func() { n.machines = append(n.machines, m) })
	return m
}

func (m *machine) setAddrs(addrs ...string) {
	m.with(func() { m.addrs = parseAddrs(addrs...) })
	wake(m.notices)
}

func parseAddrs(texts ...string) (addrs []netip.Addr) {
	for _, text := range texts {
		addrs = append(addrs, netip.MustParseAddr(text))
	}
	return addrs
}

// dial makes m a device of the gateway.
func (m *machine) dial(gateway *machine) {
	m.file.Peers = []wgconf.Peer{{PublicKey: gateway.public, Endpoint: "gateway.example:51820", AllowedIPs: []netip.Prefix{netip.MustParsePrefix("0.0.0.0/0")}}}
	gateway.file.ListenPort = port
	gateway.file.Peers = append(gateway.file.Peers, wgconf.Peer{PublicKey: m.public, AllowedIPs: []netip.Prefix{netip.PrefixFrom(m.inner, 32)}})
}

func (m *machine) start(t *testing.T) {
	m.tunnel = must.Get(open(Config{
		File: &m.file, MTU: DefaultMTU, Inside: inside{m}, Transport: m,
		Report:  m.onReport,
		Waiting: func(waiting bool) { m.with(func() { m.waiting = waiting }) },
		Log:     func(line string) { m.with(func() { m.log = append(m.log, line) }) },
	}, host{resolve: m.resolve, watch: m.watch, notify: m.notify, asleep: m.asleep}))
	tunnel := m.tunnel
	t.Cleanup(func() { _ = tunnel.Close() })
}

// restart loses all that the tunnel knew.
func (m *machine) restart(t *testing.T) {
	must.Succeed(t, m.tunnel.Close())
	m.stopped = make(chan struct{})
	m.start(t)
}

func (m *machine) onReport(c Change) {
	m.with(func() {
		if c.Probe {
			m.probes = append(m.probes, timedChange{c, time.Now()})
		} else {
			m.changes = append(m.changes, timedChange{c, time.Now()})
		}
	})
}

func (m *machine) takeProbes() (probes []timedChange) {
	m.with(func() { probes, m.probes = m.probes, nil })
	return probes
}

func (m *machine) takeChanges() (changes []timedChange) {
	m.with(func() { changes, m.changes = m.changes, nil })
	return changes
}

func (m *machine) count(counter func() int) (n int) {
	m.with(func() { n = counter() })
	return n
}

func (m *machine) packets() int { return m.count(func() int { return m.received }) }

// sendTo sends one packet that needs no answer through the tunnel.
func (m *machine) sendTo(other *machine) { m.sendPacket(other, 0, 40) }

// typeTo sends one segment of TCP with data.
func (m *machine) typeTo(other *machine) { m.sendPacket(other, header.TCPProtocolNumber, 41) }

func (m *machine) sendPacket(other *machine, protocol tcpip.TransportProtocolNumber, size uint16) {
	packet := make(header.IPv4, size)
	packet.Encode(&header.IPv4Fields{TotalLength: size, Protocol: uint8(protocol), SrcAddr: tcpip.AddrFrom4(m.inner.As4()), DstAddr: tcpip.AddrFrom4(other.inner.As4())})
	header.TCP(packet.Payload()).SetDataOffset(header.TCPMinimumSize)
	m.outbox <- packet
}

func (m *machine) resolve(ctx context.Context, endpoint string) (addrs []netip.AddrPort, err error) {
	if addr, err := netip.ParseAddrPort(endpoint); err == nil {
		return []netip.AddrPort{addr}, nil
	}
	var delay time.Duration
	m.with(func() {
		delay = m.lookupDelay
		if m.addrs == nil || m.gatewayAddrs == nil {
			err = errors.New("no answer")
		}
		for _, addr := range m.gatewayAddrs {
			addrs = append(addrs, netip.AddrPortFrom(addr, port))
		}
	})
	select {
	case <-time.After(delay):
		if err != nil {
			return nil, err
		}
		return addrs, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func (m *machine) Source(to netip.AddrPort) (source netip.Addr) {
	m.with(func() {
		if i := slices.IndexFunc(m.addrs, func(a netip.Addr) bool { return a.BitLen() == to.Addr().BitLen() }); i >= 0 {
			source = m.addrs[i]
		}
	})
	return source
}

func (m *machine) watch(ctx context.Context, report func(watch.Event)) error {
	for {
		select {
		case event := <-m.events:
			report(event)
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func (m *machine) notify(ctx context.Context, changed func()) error {
	for {
		select {
		case <-m.notices:
			changed()
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func (m *machine) asleep() (slept time.Duration) {
	m.with(func() { slept, m.wakeups = m.slept, m.wakeups+1 })
	return slept
}

func (m *machine) boundPort() uint16 { return uint16(m.count(func() int { return int(m.port) })) }

func (m *machine) Open(port uint16) ([]conn.ReceiveFunc, uint16, error) {
	unbound := make(chan struct{})
	m.with(func() {
		port = cmp.Or(port, uint16(40000+m.binds))
		m.unbound, m.binds, m.port = unbound, m.binds+1, port
	})
	return []conn.ReceiveFunc{func(datagrams [][]byte, sizes []int, from []conn.Endpoint) (int, error) {
		select {
		case d := <-m.inbox:
			sizes[0], from[0] = copy(datagrams[0], d.bytes), endpoint{remote: d.from, path: d.path}
			return 1, nil
		case <-unbound:
			return 0, net.ErrClosed
		}
	}}, port, nil
}

func (m *machine) Close() error {
	m.with(func() {
		if m.unbound != nil {
			close(m.unbound)
			m.unbound = nil
		}
	})
	return nil
}

func (m *machine) Send(datagrams [][]byte, to conn.Endpoint) error {
	from := netip.AddrPortFrom(m.Source(to.(endpoint).remote), m.boundPort())
	if !from.IsValid() {
		return errors.New("no route")
	}
	remote, path := to.(endpoint).remote, to.(endpoint).path
	if i := slices.Index(otherPaths, path); i >= 0 {
		from = netip.AddrPortFrom(from.Addr(), firstPathPort+uint16(i))
	}
	var pathBack Path
	if i := int(remote.Port()) - firstPathPort; i >= 0 && i < len(otherPaths) {
		path, pathBack = otherPaths[i], otherPaths[i]
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, bytes := range datagrams {
		d := datagram{slices.Clone(bytes), from, pathBack}
		m.sent[bytes[0]]++
		// A better path is a little faster, so that the copies of an initiation arrive in a fixed order.
		time.AfterFunc(oneWay+m.extraDelay+time.Duration(slices.Index(otherPaths, path)+1)*time.Microsecond, func() {
			m.with(func() {
				for _, other := range m.machines {
					isThere := slices.Contains(other.addrs, remote.Addr()) && (other.port == remote.Port() || pathBack != Path{})
					if isThere && remote != m.stuck && !m.cut && (m.loses == nil || !m.loses(path, remote.Port() == port)) {
						other.inbox <- d
					}
				}
			})
		})
	}
	return nil
}

func (*machine) SetMark(uint32) error                  { return nil }
func (*machine) BatchSize() int                        { return 1 }
func (*machine) KnowPeersBy(func(netip.AddrPort) bool) {}

func (m *machine) Links(to netip.AddrPort) []string {
	if !m.Source(to).IsValid() {
		return nil
	}
	return append([]string{""}, m.otherLinks...)
}

func (*machine) Via(to netip.AddrPort, path Path) Endpoint { return endpoint{remote: to, path: path} }

func (*machine) ParseEndpoint(text string) (conn.Endpoint, error) {
	remote, err := netip.ParseAddrPort(text)
	return endpoint{remote: remote}, err
}

// endpoint leaves out the methods that wireguard-go calls only under load.
type endpoint struct {
	conn.Endpoint
	remote netip.AddrPort
	path   Path
}

func (e endpoint) Path() Path             { return e.path }
func (e endpoint) Remote() netip.AddrPort { return e.remote }
func (e endpoint) DstToString() string    { return e.remote.String() }
func (endpoint) ClearSrc()                {}

type inside struct{ *machine }

func (i inside) Read(packets [][]byte, sizes []int, offset int) (int, error) {
	select {
	case packet := <-i.outbox:
		sizes[0] = copy(packets[0][offset:], packet)
		return 1, nil
	case <-i.stopped:
		return 0, os.ErrClosed
	}
}

func (i inside) Write(packets [][]byte, _ int) (int, error) {
	i.with(func() { i.received += len(packets) })
	return len(packets), nil
}

func (i inside) Close() error {
	close(i.stopped)
	return nil
}
