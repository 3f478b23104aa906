package udp

import (
	"bytes"
	"math/rand/v2"
	"net/netip"
	"testing"
	"time"

	"golang.zx2c4.com/wireguard/conn"

	"github.com/uto-stack/uto-stack/internal/checks/must"
)

type testSocket struct {
	conn.Bind
	receive conn.ReceiveFunc
	port    uint16
}

func openSocketFor(t *testing.T, keepsSource bool) testSocket {
	bind := &Socket{keepsSource: keepsSource}
	receivers, port, err := bind.Open(0)
	must.Succeed(t, err)
	must.Succeed(t, bind.open.Load().conn.SetReadDeadline(time.Now().Add(10*time.Second)))
	t.Cleanup(func() { _ = bind.Close() })
	return testSocket{bind, receivers[0], port}
}

func (s testSocket) at(addr string) *endpoint {
	return &endpoint{remote: netip.AddrPortFrom(netip.MustParseAddr(addr), s.port)}
}

func (s testSocket) take(t *testing.T, count int) (got [][]byte, last *endpoint) {
	datagrams, sizes, from := make([][]byte, s.BatchSize()), make([]int, s.BatchSize()), make([]conn.Endpoint, s.BatchSize())
	for i := range datagrams {
		datagrams[i] = make([]byte, 1<<16)
	}
	for len(got) < count {
		n, err := s.receive(datagrams, sizes, from)
		must.Succeed(t, err)
		for i := range n {
			got, last = append(got, bytes.Clone(datagrams[i][:sizes[i]])), from[i].(*endpoint)
		}
	}
	return got, last
}

func TestBatchArrivesAsItsDatagrams(t *testing.T) {
	a, b := openSocketFor(t, false), openSocketFor(t, false)
	random := rand.New(rand.NewPCG(1, 1))
	for range 20 {
		var sent [][]byte
		for size := 1400; len(sent) < 70; {
			if random.IntN(40) == 0 {
				size = 32 + random.IntN(1400)
			}
			sent = append(sent, bytes.Repeat([]byte{byte(len(sent))}, size))
		}
		must.Succeed(t, a.Send(sent, b.at("127.0.0.1")))
		got, _ := b.take(t, len(sent))
		for i := range sent {
			if !bytes.Equal(got[i], sent[i]) {
				t.Fatalf("datagram %d has %d bytes of %d, want %d", i, len(got[i]), got[i][0], len(sent[i]))
			}
		}
	}
}

func TestAnswerLeavesFromTheAddressThatWasAsked(t *testing.T) {
	laptop, gateway := openSocketFor(t, false), openSocketFor(t, true)
	must.Succeed(t, laptop.Send([][]byte{{1}}, gateway.at("127.0.0.7")))
	_, peer := gateway.take(t, 1)
	must.Succeed(t, gateway.Send([][]byte{{2}}, peer))
	if _, from := laptop.take(t, 1); from.remote != gateway.at("127.0.0.7").remote || from.SrcIP().IsValid() {
		t.Errorf("the answer came from %v to %v", from.remote, from.SrcIP())
	}

	// An address that the host no longer has does not stop the answers.
	must.Succeed(t, gateway.Send([][]byte{{3}}, &endpoint{remote: peer.remote, local: netip.MustParseAddr("192.0.2.77")}))
	laptop.take(t, 1)
}

func TestPortInUseIsExplained(t *testing.T) {
	_, _, err := new(Socket).Open(openSocketFor(t, false).port)
	must.FailWith(t, err, "change ListenPort")
}
