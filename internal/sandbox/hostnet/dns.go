package hostnet

import (
	"context"
	"errors"
	"io"
	"net"
	"net/netip"
	"sync/atomic"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/uto-stack/uto-stack/internal/dns"
)

const dnsPort = dns.Port

// DNSRelay carries a namespace's queries to the name servers that only the host can reach.
type DNSRelay struct {
	uplink  *Uplink
	servers atomic.Pointer[[]netip.AddrPort]
	ports   map[byte]uint16 // by IP protocol
	sockets []io.Closer
}

// NewDNSRelay returns a relay that has no servers yet.
func NewDNSRelay(u *Uplink) *DNSRelay {
	r := &DNSRelay{uplink: u}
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
	for _, line := range dns.ParseConf(resolvConf) {
		server := line.Server.Addr()
		named = named || server.IsValid()
		if server.IsLoopback() || server.IsUnspecified() || server.Zone() != "" {
			relayed = append(relayed, line.Server)
			if len(relayed) > 1 {
				continue
			}
			line.Text = gateway
		}
		inside = append(inside, line.Text...)
	}
	if !named {
		relayed = []netip.AddrPort{dns.LocalServer}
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
	go dns.Serve(context.Background(), udp, tcp, r.forward)
	return nil
}

// Close stops the relay.
func (r *DNSRelay) Close() {
	for _, socket := range r.sockets {
		_ = socket.Close()
	}
}

func (r *DNSRelay) forward(ctx context.Context, q dns.Query) []byte {
	answer, _ := dns.Forward(ctx, dns.DialHost, *r.servers.Load(), q) // SERVFAIL tells the program.
	return answer
}
