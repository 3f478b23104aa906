package cost

import (
	"io"
	"net"
	"runtime"
	"testing"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/adapters/gonet"
	"gvisor.dev/gvisor/pkg/tcpip/header"
	"gvisor.dev/gvisor/pkg/tcpip/link/pipe"
	gvisorstack "gvisor.dev/gvisor/pkg/tcpip/stack"

	"github.com/uto-stack/uto-stack/internal/checks/must"
)

func inMemory(b *testing.B) (connect func() (client, server net.Conn)) {
	near, far := pipe.New("", "", mtu)
	return joined(b, near, far)
}

// joined puts a stack on each end of a link, and returns a function that connects them.
func joined(b *testing.B, near, far gvisorstack.LinkEndpoint) (connect func() (client, server net.Conn)) {
	client, server := newStack(b, near, "10.0.0.1/24"), newStack(b, far, "10.0.0.2/24")
	address := tcpip.FullAddress{Addr: tcpip.AddrFrom4([4]byte{10, 0, 0, 2}), Port: 9}
	listener := must.Get(gonet.ListenTCP(server, address, header.IPv4ProtocolNumber))
	// Else TIME-WAIT would use up the ports.
	if err := client.SetTransportProtocolOption(header.TCPProtocolNumber, new(tcpip.TCPTimeWaitTimeoutOption(100*time.Millisecond))); err != nil {
		b.Fatal(err)
	}
	return func() (net.Conn, net.Conn) {
		return must.Get(gonet.DialTCP(client, address, header.IPv4ProtocolNumber)), must.Get(listener.Accept())
	}
}

func exchangeByte(client, server net.Conn, buffer []byte) {
	must.Get(client.Write(buffer))
	must.Get(server.Read(buffer))
	must.Get(server.Write(buffer))
	must.Get(client.Read(buffer))
}

func BenchmarkMemoryBulk(b *testing.B) {
	client, server := inMemory(b)()
	pour(b, client, server)
}

func BenchmarkMemoryRoundTrip(b *testing.B) {
	client, server := inMemory(b)()
	buffer := make([]byte, 1)
	b.ReportAllocs()
	for b.Loop() {
		exchangeByte(client, server, buffer)
	}
}

func BenchmarkMemoryConnect(b *testing.B) {
	connect := inMemory(b)
	for b.Loop() {
		client, server := connect()
		must.Do(client.Close())
		must.Get(io.ReadAll(server))
		must.Do(server.Close())
	}
}

// BenchmarkMemoryIdle measures the heap of one end of a connection that has
// carried a byte each way.
func BenchmarkMemoryIdle(b *testing.B) {
	const connections = 2000
	heap := func() int64 {
		time.Sleep(300 * time.Millisecond) // for the last ACKs and timers
		runtime.GC()
		runtime.GC() // empties the pools
		var stats runtime.MemStats
		runtime.ReadMemStats(&stats)
		return int64(stats.HeapAlloc)
	}
	for b.Loop() {
		connect, ends := inMemory(b), make([]net.Conn, 0, 2*connections)
		before := heap()
		for range connections {
			client, server := connect()
			exchangeByte(client, server, []byte{0})
			ends = append(ends, client, server)
		}
		b.ReportMetric(float64(heap()-before)/float64(len(ends)), "B/conn")
		runtime.KeepAlive(ends)
	}
	b.ReportMetric(0, "ns/op")
}
