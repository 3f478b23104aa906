package hostnet

import (
	"context"
	"errors"
	"io"
	"net"
	"net/netip"
	"slices"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/uto-stack/uto-stack/internal/serve/resolve"
)

const (
	dnsPort = 53
	// dnsTimeout bounds an exchange over TCP. It is twice what resolvers wait by default.
	dnsTimeout = 10 * time.Second
	// maxQueries bounds what a sandbox can make the launcher hold.
	maxQueries = 256
)

// DNSRelay carries a namespace's queries to the name servers that only the host can reach.
type DNSRelay struct {
	uplink  *Uplink
	servers atomic.Pointer[[]netip.AddrPort]
	ports   map[byte]uint16 // by IP protocol
	slots   chan struct{}
	sockets []io.Closer
}

// NewDNSRelay returns a relay that has no servers yet.
func NewDNSRelay(u *Uplink) *DNSRelay {
	r := &DNSRelay{uplink: u, slots: make(chan struct{}, maxQueries)}
	r.servers.Store(new([]netip.AddrPort))
	return r
}

// Configure takes the relay's servers from the host's resolv.conf, and returns
// the resolv.conf for the namespace.
func (r *DNSRelay) Configure(resolvConf []byte) []byte {
	gateway := "nameserver " + r.uplink.Gateway().String() + "\n"
	var (
		inside  []byte
		relayed []netip.AddrPort
		named   bool
	)
	for _, line := range resolve.ParseConf(resolvConf) {
		server := line.Server.Addr()
		named = named || server.IsValid()
		if server.IsLoopback() || server.IsUnspecified() || server.Zone() != "" {
			if relayed = append(relayed, line.Server); len(relayed) > 1 {
				continue
			}
			line.Text = gateway
		}
		inside = append(inside, line.Text...)
	}
	if !named {
		relayed = []netip.AddrPort{resolve.LocalServer}
		inside = append([]byte(gateway), inside...)
	}
	r.servers.Store(&relayed)
	return inside
}

// listen binds to the uplink's interface, as the host accepts packets for any
// of its addresses on any interface.
func (r *DNSRelay) listen(address netip.Addr) error {
	config := net.ListenConfig{Control: func(_, _ string, socket syscall.RawConn) error {
		var refused error
		err := socket.Control(func(fd uintptr) { refused = unix.BindToDevice(int(fd), r.uplink.Name) })
		return errors.Join(err, refused)
	}}
	config.SetMultipathTCP(false)
	anyPort := netip.AddrPortFrom(address, 0).String()
	packets, err := config.ListenPacket(context.Background(), "udp", anyPort)
	if err != nil {
		return err
	}
	udp := packets.(*net.UDPConn)
	r.sockets = append(r.sockets, udp)
	tcp, err := config.Listen(context.Background(), "tcp", anyPort)
	if err != nil {
		return err
	}
	r.sockets = append(r.sockets, tcp)
	r.ports = map[byte]uint16{
		unix.IPPROTO_UDP: udp.LocalAddr().(*net.UDPAddr).AddrPort().Port(),
		unix.IPPROTO_TCP: tcp.Addr().(*net.TCPAddr).AddrPort().Port(),
	}
	go r.serveUDP(udp)
	go r.serveTCP(tcp)
	return nil
}

// Close stops the relay.
func (r *DNSRelay) Close() {
	for _, socket := range r.sockets {
		_ = socket.Close()
	}
}

func (r *DNSRelay) serveUDP(socket *net.UDPConn) {
	const maxDatagram = 1 << 16
	buffer := make([]byte, maxDatagram)
	for {
		n, client, err := socket.ReadFromUDPAddrPort(buffer)
		if err != nil {
			return
		}
		query := slices.Clone(buffer[:n])
		r.inBackground(func(servers []netip.AddrPort) {
			if answer, err := resolve.Forward(context.Background(), servers, query); err == nil {
				_, _ = socket.WriteToUDPAddrPort(answer, client)
			}
		})
	}
}

func (r *DNSRelay) serveTCP(l net.Listener) {
	for {
		client, err := l.Accept()
		if err != nil {
			return
		}
		_ = client.SetDeadline(time.Now().Add(dnsTimeout))
		r.inBackground(func(servers []netip.AddrPort) {
			defer client.Close()
			var server net.Conn
			err := resolve.InTurn(context.Background(), servers, func(ctx context.Context, address netip.AddrPort) (err error) {
				server, err = new(net.Dialer).DialContext(ctx, "tcp", address.String())
				return err
			})
			if err != nil {
				return
			}
			defer server.Close()
			_ = server.SetDeadline(time.Now().Add(dnsTimeout))
			go func() {
				_, _ = io.Copy(server, client)
				_ = server.(*net.TCPConn).CloseWrite()
			}()
			_, _ = io.Copy(client, server)
		})
	}
}

// inBackground starts an exchange once fewer than maxQueries are running.
func (r *DNSRelay) inBackground(exchange func(servers []netip.AddrPort)) {
	r.slots <- struct{}{}
	go func() {
		defer func() { <-r.slots }()
		exchange(*r.servers.Load())
	}()
}
