package realtime

import (
	"bytes"
	"context"
	"net/netip"
	"os"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/uto-stack/uto-stack/internal/checks/must"
	"github.com/uto-stack/uto-stack/internal/lab/emulator"
)

// plug returns a port, and its host's end.
func plug(t testing.TB, addr string) (Port, *os.File) {
	file, fd, err := Pipe()
	must.Succeed(t, err)
	must.Succeed(t, unix.SetNonblock(fd, true))
	host := os.NewFile(uintptr(fd), addr)
	must.Succeed(t, host.SetDeadline(time.Now().Add(time.Minute)))
	t.Cleanup(func() { _, _ = file.Close(), host.Close() })
	return Port{File: file, Addr: netip.MustParseAddr(addr)}, host
}

// start runs a link until the test ends.
func start(t testing.TB, c Config) {
	link, err := New(c)
	must.Succeed(t, err)
	ended := make(chan error)
	go func() { ended <- link.Run(t.Context()) }()
	t.Cleanup(func() { must.Succeed(t, <-ended) })
}

func packetTo(p Port, size int) []byte {
	packet := make([]byte, size)
	packet[0] = 4 << 4
	copy(packet[16:], p.Addr.AsSlice())
	return packet
}

func TestPacketsReachTheirHostAfterTheDelay(t *testing.T) {
	const delay = 20 * time.Millisecond
	first, firstHost := plug(t, "10.0.0.1")
	second, secondHost := plug(t, "10.0.0.2")
	server, serverHost := plug(t, "10.0.0.3")
	// The delays are summed, as a link that the host holds up shortens one trip by what it adds to another.
	began, delays := time.Now(), time.Duration(0)
	start(t, Config{Path: emulator.Symmetric(0, 2*delay, 0), Clients: []Port{first, second}, Servers: []Port{server}})

	for _, trip := range []struct {
		from, to *os.File
		packet   []byte
	}{
		{firstHost, serverHost, packetTo(server, 1500)},
		{secondHost, serverHost, packetTo(server, 40)},
		{serverHost, secondHost, packetTo(second, 40)},
		{serverHost, firstHost, packetTo(first, 40)},
		{serverHost, firstHost, []byte("E")}, // too short for an address
	} {
		delays += delay
		got := make([]byte, maxPacket)
		_, err := trip.from.Write(trip.packet)
		must.Succeed(t, err)
		n, err := trip.to.Read(got)
		must.Succeed(t, err)
		if took := time.Since(began); !bytes.Equal(got[:n], trip.packet) || took < delays {
			t.Errorf("%s got %d bytes after %v, want the %d sent, after %v", trip.to.Name(), n, took, len(trip.packet), delays)
		}
	}
}

func TestRunEndsWhenAHostIsGone(t *testing.T) {
	client, host := plug(t, "10.0.0.1")
	server, _ := plug(t, "10.0.0.2")
	link, err := New(Config{Clients: []Port{client}, Servers: []Port{server}})
	must.Succeed(t, err)
	link.At(time.Millisecond, func() { _ = host.Close() })
	ctx, cancel := context.WithTimeout(t.Context(), 10*time.Second)
	defer cancel()
	if err := link.Run(ctx); err == nil || !strings.Contains(err.Error(), "gone") {
		t.Errorf("Run = %v, want that a port is gone", err)
	}
}

// BenchmarkLink keeps a window of full packets on a path without a rate limit.
func BenchmarkLink(b *testing.B) {
	const size, window = 1500, 100
	client, sender := plug(b, "10.0.0.1")
	server, receiver := plug(b, "10.0.0.2")
	start(b, Config{Clients: []Port{client}, Servers: []Port{server}})
	packet := packetTo(server, size)
	b.SetBytes(size)
	for sent := 0; b.Loop(); sent++ {
		_, err := sender.Write(packet)
		if err == nil && sent >= window {
			_, err = receiver.Read(packet)
		}
		must.Succeed(b, err)
	}
}
