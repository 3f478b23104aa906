package paths

import (
	"bytes"
	"io"
	"net"
	"net/netip"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"golang.zx2c4.com/wireguard/conn"
	"golang.zx2c4.com/wireguard/device"

	"github.com/uto-stack/uto-stack/internal/checks/must"
	"github.com/uto-stack/uto-stack/internal/tunnel"
	"github.com/uto-stack/uto-stack/internal/tunnel/wgconf"
)

// open returns a transport, and a function that waits for a message on its carriers.
func open(t *testing.T, file wgconf.File, isPeer func(netip.AddrPort) bool) (tunnel.Transport, func() ([]byte, conn.Endpoint)) {
	transport := New(&file)
	transport.KnowPeersBy(isPeer)
	receivers, _, err := transport.Open(0)
	must.Succeed(t, err)
	t.Cleanup(func() { _ = transport.Close() })
	time.AfterFunc(20*time.Second, func() { _ = transport.Close() })
	return transport, func() ([]byte, conn.Endpoint) {
		datagrams, sizes, from := [][]byte{make([]byte, 2000)}, []int{0}, []conn.Endpoint{nil}
		must.Get(receivers[1](datagrams, sizes, from))
		return datagrams[0][:sizes[0]], from[0]
	}
}

func TestStrangersGetNothingAndDisplaceNoPeer(t *testing.T) {
	free := must.Get(net.Listen("tcp", "127.0.0.1:0"))
	address := free.Addr().(*net.TCPAddr).AddrPort()
	must.Succeed(t, free.Close())
	known := make(chan netip.AddrPort, 1)
	known <- netip.AddrPort{}
	gateway, atGateway := open(t, wgconf.File{TCPPort: address.Port()}, func(remote netip.AddrPort) bool {
		peer := <-known
		known <- peer
		return remote == peer
	})
	laptop, atLaptop := open(t, wgconf.File{}, nil)
	exchange := func() {
		t.Helper()
		message := bytes.Repeat([]byte{device.MessageInitiationType}, device.MessageInitiationSize)
		must.Succeed(t, laptop.Send([][]byte{message}, laptop.Via(address, tunnel.Path{TCPPort: address.Port()})))
		got, from := atGateway()
		if before := <-known; before.IsValid() && before != from.(tunnel.Endpoint).Remote() {
			t.Error("the peer has had to dial again")
		}
		known <- from.(tunnel.Endpoint).Remote()
		must.Succeed(t, gateway.Send([][]byte{got[:92]}, from))
		if answer, _ := atLaptop(); !bytes.Equal(answer, message[:92]) {
			t.Errorf("the answer is %x", answer)
		}
	}
	exchange()
	var strangers []net.Conn
	for range 3 * MostStrangers {
		c := must.Get(net.Dial("tcp", address.String()))
		defer c.Close()
		_, _ = io.WriteString(c, "GET / HTTP/1.0\r\n\r\n")
		strangers = append(strangers, c)
	}
	// The oldest make room at once, long before their time is up.
	for _, c := range strangers[:2*MostStrangers] {
		must.Succeed(t, c.SetDeadline(time.Now().Add(time.Minute)))
		if got, _ := io.ReadAll(c); len(got) > 0 {
			t.Fatalf("a stranger got %q", got)
		}
	}
	exchange()
}

func TestFloodDisplacesItsOwnConnections(t *testing.T) {
	newcomer := &accepted{remote: netip.MustParseAddrPort("192.0.2.1:1")}
	open := []*accepted{newcomer}
	for i := range MostStrangers {
		if mostExpendable(open, func(netip.AddrPort) bool { return false }) != nil {
			t.Fatalf("%d connections are too many", len(open))
		}
		open = append(open, &accepted{remote: netip.AddrPortFrom(netip.AddrFrom16([16]byte{0x20, 15: byte(i)}), 1)})
	}
	open[1].isAnswered.Store(true)
	if victim := mostExpendable(open, func(netip.AddrPort) bool { return false }); victim != open[2] {
		t.Errorf("the victim is %v, want the flood's oldest that has had no answer", victim)
	}
}

func TestCarrierThatIsBlockedDropsWhatWouldWaitLong(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		near, far := net.Pipe()
		c := newCarrier(t.Context(), near)
		for range 100 {
			c.send([][]byte{{1}})
			time.Sleep(longestWait / 10)
		}
		time.AfterFunc(time.Second, c.close)
		if got, _ := io.ReadAll(far); len(got) < 10 || len(got) > 13 {
			t.Errorf("%d messages came through, want those of %v", len(got), longestWait)
		}
	})
}

func TestAvoidedLinksAreLeftOut(t *testing.T) {
	others := []string{"wlan0", "eth1", "wwan0", "eth1"}
	for pattern, want := range map[string][]string{"none": {"", "eth1", "wwan0"}, "ww*": {"", "eth1"}, "w*": {"eth1"}} {
		if got := allowed("wlan0", others, []string{pattern}); !slices.Equal(got, want) {
			t.Errorf("%s: got %q, want %q", pattern, got, want)
		}
	}
}
