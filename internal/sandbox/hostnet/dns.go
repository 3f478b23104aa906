package hostnet

import (
	"context"
	"errors"
	"io"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

const (
	dnsPort = 53
	// dnsTimeout is twice what resolvers wait by default.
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
	if text, _, err := transform.Bytes(unicode.BOMOverride(transform.Nop), resolvConf); err == nil {
		resolvConf = text
	}
	gateway := "nameserver " + r.uplink.Gateway().String() + "\n"
	var (
		inside  []byte
		relayed []netip.AddrPort
		named   bool
	)
	for line := range strings.Lines(strings.ReplaceAll(string(resolvConf), "\r\n", "\n")) {
		if words := strings.Fields(line); len(words) > 1 && words[0] == "nameserver" {
			server, err := netip.ParseAddr(words[1])
			if server.IsLoopback() || server.IsUnspecified() || server.Zone() != "" {
				if relayed = append(relayed, netip.AddrPortFrom(server, dnsPort)); len(relayed) > 1 {
					continue
				}
				line = gateway
			}
			named = named || err == nil
		}
		inside = append(inside, line...)
	}
	if !named { // resolvers then ask the local server: see resolv.conf(5)
		relayed = []netip.AddrPort{netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 0, 1}), dnsPort)}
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
		r.ask("udp", func(server net.Conn) error {
			if _, err := server.Write(query); err != nil {
				return err
			}
			answer := make([]byte, maxDatagram)
			n, err := server.Read(answer)
			if err == nil {
				_, err = socket.WriteToUDPAddrPort(answer[:n], client)
			}
			return err
		}, func() {})
	}
}

func (r *DNSRelay) serveTCP(l net.Listener) {
	for {
		client, err := l.Accept()
		if err != nil {
			return
		}
		_ = client.SetDeadline(time.Now().Add(dnsTimeout))
		r.ask("tcp", func(server net.Conn) error {
			go func() {
				_, _ = io.Copy(server, client)
				_ = server.(*net.TCPConn).CloseWrite()
			}()
			_, _ = io.Copy(client, server)
			return nil // the query is spent, so no other server can have it
		}, func() { _ = client.Close() })
	}
}

// ask tries the exchange with one server after another, in the background.
func (r *DNSRelay) ask(network string, exchange func(server net.Conn) error, done func()) {
	r.slots <- struct{}{}
	go func() {
		defer func() { done(); <-r.slots }()
		for _, address := range *r.servers.Load() {
			dialer := net.Dialer{Timeout: dnsTimeout}
			server, err := dialer.DialContext(context.Background(), network, address.String())
			if err != nil {
				continue
			}
			_ = server.SetDeadline(time.Now().Add(dnsTimeout))
			err = exchange(server)
			if _ = server.Close(); err == nil {
				return
			}
		}
	}()
}
