package hostnet

import (
	"context"
	"io"
	"net"
	"net/netip"
	"slices"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

const (
	dnsPort = 53
	// dnsTimeout is twice what resolvers wait by default.
	dnsTimeout = 10 * time.Second
	// maxQueries bounds what a sandbox can make the launcher hold.
	maxQueries = 256
)

// DNSRelay carries queries to the name servers that only the host can reach.
type DNSRelay struct {
	servers []netip.AddrPort
	ports   map[byte]uint16 // by IP protocol
	slots   chan struct{}
	sockets []io.Closer
}

// NewDNSRelay reads the host's resolv.conf, and returns the one for a namespace
// with that gateway. The relay is nil if the namespace needs none.
func NewDNSRelay(resolvConf string, gateway netip.Addr) (*DNSRelay, string) {
	r := &DNSRelay{slots: make(chan struct{}, maxQueries)}
	relayed := "nameserver " + gateway.String() + "\n"
	var inside strings.Builder
	direct := false
	for line := range strings.Lines(resolvConf) {
		if words := strings.Fields(line); len(words) > 1 && words[0] == "nameserver" {
			server, err := netip.ParseAddr(words[1])
			if server.IsLoopback() || server.IsUnspecified() || server.Zone() != "" {
				if r.servers = append(r.servers, netip.AddrPortFrom(server, dnsPort)); len(r.servers) == 1 {
					inside.WriteString(relayed)
				}
				continue
			}
			direct = direct || err == nil
		}
		inside.WriteString(line)
	}
	switch {
	case len(r.servers) > 0:
		return r, inside.String()
	case direct:
		return nil, resolvConf
	}
	// Without a name server, resolvers ask the local one: see resolv.conf(5).
	r.servers = []netip.AddrPort{netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 0, 1}), dnsPort)}
	return r, relayed + resolvConf
}

func (r *DNSRelay) listen(address netip.Addr) error {
	anyPort := netip.AddrPortFrom(address, 0)
	udp, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(anyPort))
	if err != nil {
		return err
	}
	r.sockets = append(r.sockets, udp)
	tcp, err := net.ListenTCP("tcp", net.TCPAddrFromAddrPort(anyPort))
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
		for _, address := range r.servers {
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
