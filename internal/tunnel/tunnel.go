// Package tunnel runs wireguard-go without a TUN device, and tells TCP when the
// path to a peer changes or works again. See docs/reference/wireguard.md.
//
// Sections are those of the WireGuard paper, https://www.wireguard.com/papers/wireguard.pdf.
package tunnel

import (
	"cmp"
	"context"
	"errors"
	"io"
	"net/netip"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"golang.zx2c4.com/wireguard/device"
	"golang.zx2c4.com/wireguard/tun"

	"gvisor.dev/gvisor/pkg/tcpip/stack"

	"github.com/uto-stack/uto-stack/fork/conns"
	"github.com/uto-stack/uto-stack/internal/tunnel/wgconf"
)

// DefaultMTU leaves room for IPv6, UDP and WireGuard's header on a path of 1500 bytes.
const DefaultMTU = 1420

// MTUOf returns the largest packet inside the tunnel of a file.
func MTUOf(file *wgconf.File) int { return cmp.Or(file.MTU, DefaultMTU) }

// Inside is the side of the tunnel that has plain IP packets. Read and Write are
// those of [tun.Device], with batches of up to 128. Write is called from several
// goroutines. Close makes Read return [os.ErrClosed].
type Inside interface {
	Read(packets [][]byte, sizes []int, offset int) (int, error)
	Write(packets [][]byte, offset int) (int, error)
	Close() error
}

// Change tells TCP of the path to one or more peers.
type Change struct {
	// Moved is set for another path, and clear for the same one that works again.
	Moved bool
	// Probe says nothing of the path. It asks TCP to find the connections that the peers have forgotten.
	Probe bool
	// Concerns tells whether a remote address is behind those peers. It is nil if
	// the tunnel has no other peer.
	Concerns func(remote netip.Addr) bool
	// Prefixes are those peers' AllowedIPs.
	Prefixes []netip.Prefix
}

// Tell passes the change on to the connections of a stack.
func (c Change) Tell(s *stack.Stack) {
	switch {
	case c.Probe:
		conns.ProbeTo(s, c.Concerns)
	case c.Moved:
		conns.MovedTo(s, c.Concerns)
	default:
		conns.LinkUpTo(s, c.Concerns)
	}
}

// Config sets up a tunnel.
type Config struct {
	File   *wgconf.File
	MTU    int
	Inside Inside
	// Transport must not be open. The tunnel opens and closes it.
	Transport Transport
	// Report is called once the tunnel can carry what TCP then sends.
	Report func(Change)
	// Waiting, unless nil, is told when a dialed peer's silence begins to hold up data, and when that ends. It must not wait.
	Waiting func(bool)
	Log     func(line string)
}

// Tunnel is an open tunnel.
type Tunnel struct {
	config Config
	host   host
	device *device.Device
	bind   *watchedBind
	claim  io.Closer
	// peers is replaced whole, by the goroutine of follow.
	peers   atomic.Pointer[[]*peer]
	calls   chan func()
	ctx     context.Context
	cancel  func()
	running sync.WaitGroup
	// hostChanged signals that the host's routes may have changed, or that it may have slept.
	hostChanged chan struct{}

	// The rest belongs to the goroutine of follow.

	// unbound is set while the transport has to be opened again.
	unbound bool
	// checkAt is the time of the next check, unless it is zero.
	checkAt time.Time
	// asleep is what the host's function of that name gave at the last wake.
	asleep time.Duration
	// dataAt is when the tunnel last carried more than an ACK.
	dataAt time.Time
	// waiting is what Config.Waiting was last told.
	waiting bool
}

// Open opens the transport, and follows the host's moves until Close.
// It closes the inside if it fails.
func Open(config Config) (*Tunnel, error) {
	claim, err := claimKey(config.File.PrivateKey)
	if err != nil {
		return nil, errors.Join(err, config.Inside.Close())
	}
	t, err := open(config, realHost())
	if err != nil {
		return nil, errors.Join(err, claim.Close())
	}
	t.claim = claim
	if config.File.Dials() {
		spareBattery()
	}
	return t, nil
}

func open(config Config, host host) (*Tunnel, error) {
	t := &Tunnel{config: config, host: host, bind: newWatchedBind(config.Transport), calls: make(chan func())}
	t.hostChanged, t.asleep = make(chan struct{}, 1), host.asleep()
	t.ctx, t.cancel = context.WithCancel(context.Background())
	t.peers.Store(new([]*peer))
	// wireguard-go logs an error for each packet that it cannot send, which is all of them in an outage.
	silent := &device.Logger{Verbosef: device.DiscardLogf, Errorf: device.DiscardLogf}
	t.device = device.NewDevice(insideDevice{config.Inside, config.MTU, make(chan tun.Event), t.bind}, t.bind, silent)
	err := t.device.IpcSet(interfaceSettings(config.File))
	if err == nil {
		err = t.device.Up()
	}
	if err == nil {
		err = t.setPeers(config.File.Peers)
	}
	if err != nil {
		_ = t.Close()
		return nil, err
	}
	t.running.Go(t.follow)
	if host.notify != nil {
		t.running.Go(t.watchHost)
		t.running.Go(t.awaitHostChanges)
	}
	return t, nil
}

// SetPeers replaces the peers. Those that stay keep their sessions.
func (t *Tunnel) SetPeers(peers []wgconf.Peer) error {
	result := make(chan error, 1)
	if !t.call(func() { result <- t.setPeers(peers) }) {
		return os.ErrClosed
	}
	return <-result
}

// PeerOf returns a name for the peer that an inner address belongs to: the first
// of its AllowedIPs. It returns false if there is no such peer.
func (t *Tunnel) PeerOf(addr netip.Addr) (string, bool) {
	if p := owner(*t.peers.Load(), addr); p != nil {
		return p.AllowedIPs[0].String(), true
	}
	return "", false
}

// KeyOf returns the public key of the peer that an inner address belongs to, or zero.
func KeyOf(peers []wgconf.Peer, addr netip.Addr) (key wgconf.Key) {
	if i := ownerIndex(len(peers), func(i int) []netip.Prefix { return peers[i].AllowedIPs }, addr); i >= 0 {
		return peers[i].PublicKey
	}
	return key
}

// Close ends the tunnel, and closes its inside.
func (t *Tunnel) Close() error {
	t.cancel()
	t.running.Wait()
	t.bind.awaitQuiet()
	t.device.Close()
	if t.claim != nil {
		return t.claim.Close()
	}
	return nil
}

// call runs f on the goroutine of follow, unless the tunnel closes first.
func (t *Tunnel) call(f func()) bool {
	select {
	case t.calls <- f:
		return true
	case <-t.ctx.Done():
		return false
	}
}
