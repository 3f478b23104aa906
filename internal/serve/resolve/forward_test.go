package resolve

import (
	"net"
	"net/netip"
	"testing"

	"golang.org/x/net/dns/dnsmessage"

	"github.com/uto-stack/uto-stack/internal/checks/must"
)

func TestForwardAsksTheNextServerWhenOneFails(t *testing.T) {
	t.Parallel()
	listen := func() (*net.UDPConn, netip.AddrPort) {
		socket, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
		must.Succeed(t, err)
		t.Cleanup(func() { _ = socket.Close() })
		return socket, socket.LocalAddr().(*net.UDPAddr).AddrPort()
	}
	answering := func(code dnsmessage.RCode) netip.AddrPort {
		socket, address := listen()
		answer, _ := (&dnsmessage.Message{Header: dnsmessage.Header{Response: true, RCode: code}}).Pack()
		go func() {
			if _, client, err := socket.ReadFrom(make([]byte, 512)); err == nil {
				_, _ = socket.WriteTo(answer, client)
			}
		}()
		return address
	}
	_, silent := listen()
	query, _ := new(dnsmessage.Message).Pack()
	for want, servers := range map[dnsmessage.RCode][]netip.AddrPort{
		dnsmessage.RCodeSuccess:   {silent, answering(dnsmessage.RCodeServerFailure), answering(dnsmessage.RCodeSuccess)},
		dnsmessage.RCodeNameError: {answering(dnsmessage.RCodeNameError), answering(dnsmessage.RCodeSuccess)},
		dnsmessage.RCodeRefused:   {answering(dnsmessage.RCodeServerFailure), answering(dnsmessage.RCodeRefused)},
	} {
		answer, err := Forward(t.Context(), servers, query)
		must.Succeed(t, err)
		if header, err := new(dnsmessage.Parser).Start(answer); err != nil || header.RCode != want {
			t.Errorf("the answer is %v, %v, want %v", header.RCode, err, want)
		}
	}
}
