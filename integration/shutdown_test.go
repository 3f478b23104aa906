//go:build integration

package integration

import (
	"errors"
	"io"
	"net"
	"syscall"
	"testing"
	"time"
)

func TestSIGTERMInMidTransferResetsALinuxPeer(t *testing.T) {
	t.Parallel()
	h := newHost(t)
	l := h.Listen("127.0.0.1:8080")
	p := h.serve("--link tap:uto0" + stackFlags + hostFlags)
	client, server := h.connect("10.77.0.1:80", l)
	go func() { _, _ = io.Copy(server, payload(1<<30)) }()
	_, err := io.CopyN(io.Discard, client, 4<<20)
	check(t, err)

	ended := make(chan error)
	go func() { _, err := io.Copy(io.Discard, client); ended <- err }()
	p.stop()
	if err := <-ended; !errors.Is(err, syscall.ECONNRESET) {
		t.Errorf("the stream ended with %v, want a reset", err)
	}
}

func TestSIGTERMLetsAFinishedStreamArrive(t *testing.T) {
	const size = 1000 // one segment, so that the FIN goes out behind it
	p := newPair(t, "", "")
	check(t, p.clientEnd.(*net.TCPConn).CloseWrite())
	_, err := io.ReadAll(p.serverEnd)
	check(t, err)

	p.cut.Store(true)
	_, err = io.Copy(p.serverEnd, payload(size))
	check(t, err)
	check(t, p.serverEnd.Close())
	eventually(t, "the relay has passed on the close", func() bool { return p.server.onlyConn().State == "LAST-ACK" })
	go p.server.stop()
	time.Sleep(100 * time.Millisecond) // for the signal to arrive during the cut
	p.cut.Store(false)
	// This fails if a retransmission came first, and the process is gone.
	_, _ = p.Finish(p.Command(binary, "ctl", "link-up", "--control", p.server.control))

	body := newVerifier(size)
	_, err = io.Copy(body, p.clientEnd)
	check(t, err)
	body.wantAll(t)
}
