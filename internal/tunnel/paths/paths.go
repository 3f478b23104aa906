// Package paths is the tunnel's transport. It joins the UDP socket of package udp with the
// paths that stand in for it: UDP on another of the host's links, and TCP on any link.
package paths

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"path"
	"slices"
	"sync"
	"sync/atomic"

	"golang.zx2c4.com/wireguard/conn"

	"github.com/uto-stack/uto-stack/internal/tunnel"
	"github.com/uto-stack/uto-stack/internal/tunnel/udp"
	"github.com/uto-stack/uto-stack/internal/tunnel/wgconf"
)

// inboxSize is how many messages may wait for wireguard-go. Beyond that, the carriers stop reading.
const inboxSize = 256

type transport struct {
	*udp.Socket
	file   *wgconf.File
	isPeer func(netip.AddrPort) bool
	// open is nil while the transport is closed.
	open atomic.Pointer[carriers]
}

// carriers holds all but the main socket, from an Open until the Close.
type carriers struct {
	ctx    context.Context
	cancel func()
	mark   uint32
	inbox  chan message
	// listener is nil if the file has no TCP port.
	listener net.Listener

	mu     sync.Mutex
	dialed map[destination]*dialer
}

type destination struct {
	remote netip.AddrPort
	path   tunnel.Path
}

type message struct {
	bytes []byte
	from  *endpoint
}

// endpoint is a peer's end of a carrier.
type endpoint struct {
	tunnel.Endpoint
	path tunnel.Path
	// accepted is nil if this end dials.
	accepted *accepted
}

func (e *endpoint) Path() tunnel.Path { return e.path }

// New returns the transport for the tunnel of a file.
func New(file *wgconf.File) tunnel.Transport { return &transport{Socket: udp.New(file), file: file} }

func (t *transport) KnowPeersBy(isPeer func(netip.AddrPort) bool) { t.isPeer = isPeer }

func (t *transport) Open(port uint16) ([]conn.ReceiveFunc, uint16, error) {
	receivers, port, err := t.Socket.Open(port)
	if err != nil {
		return nil, 0, err
	}
	c := &carriers{mark: t.file.FwMark, inbox: make(chan message, inboxSize), dialed: map[destination]*dialer{}}
	c.ctx, c.cancel = context.WithCancel(context.Background())
	if t.file.TCPPort != 0 {
		if err := c.listen(t.file.TCPPort, t.isPeer); err != nil {
			c.cancel()
			return nil, 0, errors.Join(err, t.Socket.Close())
		}
	}
	t.open.Store(c)
	return append(receivers, c.receive), port, nil
}

func (t *transport) Close() error {
	if c := t.open.Swap(nil); c != nil {
		c.cancel()
		if c.listener != nil {
			_ = c.listener.Close() // now, as the next Open needs its port
		}
	}
	return t.Socket.Close()
}

func (t *transport) Send(datagrams [][]byte, to conn.Endpoint) error {
	e, isCarried := to.(*endpoint)
	c := t.open.Load()
	switch {
	case !isCarried:
		return t.Socket.Send(datagrams, to)
	case c == nil:
		return net.ErrClosed
	case e.accepted != nil:
		e.accepted.answer(datagrams)
	default:
		c.dialerFor(e).send(datagrams)
	}
	return nil
}

func (t *transport) Via(to netip.AddrPort, path tunnel.Path) tunnel.Endpoint {
	if path == (tunnel.Path{}) {
		return udp.To(to)
	}
	return &endpoint{Endpoint: udp.To(to), path: path}
}

func (t *transport) Links(to netip.AddrPort) []string {
	source := t.Source(to)
	if !source.IsValid() {
		return nil
	}
	own, others := findLinks(to.Addr(), source, t.file.FwMark)
	return allowed(own, others, t.file.AvoidLinks)
}

// allowed returns the links that no pattern matches, with "" for the host's own choice.
func allowed(own string, others, avoided []string) (links []string) {
	isAllowed := func(link string) bool {
		return !slices.ContainsFunc(avoided, func(pattern string) bool { matches, _ := path.Match(pattern, link); return matches })
	}
	if isAllowed(own) {
		links = append(links, "")
	}
	for _, link := range others {
		if link != own && isAllowed(link) && !slices.Contains(links, link) {
			links = append(links, link)
		}
	}
	return links
}

// receive waits for one message, and takes those behind it too.
func (c *carriers) receive(datagrams [][]byte, sizes []int, from []conn.Endpoint) (n int, _ error) {
	for ; n == 0 || n < len(datagrams) && len(c.inbox) > 0; n++ {
		select {
		case m := <-c.inbox:
			sizes[n], from[n] = copy(datagrams[n], m.bytes), m.from
		case <-c.ctx.Done():
			return 0, net.ErrClosed
		}
	}
	return n, nil
}

func (c *carriers) deliver(bytes []byte, from *endpoint) {
	select {
	case c.inbox <- message{bytes, from}:
	case <-c.ctx.Done():
	}
}
