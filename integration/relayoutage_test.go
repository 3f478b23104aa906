//go:build integration

package integration

import (
	"errors"
	"fmt"
	"io"
	"net"
	"testing"
	"time"
)

const (
	// With impatientKernel, Linux ends an orphan that faces a zero window after
	// 5 s in place of 5 min, and forgets a finished one after 1 s.
	impatientKernel = "cd /proc/sys/net/ipv4 && echo 2000 > tcp_rto_max_ms && echo 1 > tcp_fin_timeout"
	orphansOutage   = 8 * time.Second
)

// addRelayNeighbour returns a host at 10.88.0.2, whose sockets h cannot see.
func (h *host) addRelayNeighbour() *host {
	neighbour := newHost(h.t)
	h.Veth("near0", neighbour.Host, "far0")
	h.AddAddresses("near0", "10.88.0.1/24")
	neighbour.AddAddresses("far0", "10.88.0.2/24")
	return neighbour
}

// askSOCKS sends a request for serverIP:9000, and returns the reply's code.
func askSOCKS(c net.Conn) (byte, error) {
	if _, err := c.Write([]byte{5, 1, 0, 5, 1, 0, 1, 10, 77, 0, 2, 9000 >> 8, 9000 & 0xff}); err != nil {
		return 0, err
	}
	answers := make([]byte, 12)
	_, err := io.ReadFull(c, answers)
	return answers[3], err
}

func (h *host) dialRelay(address string) (c *net.TCPConn) {
	h.t.Helper()
	check(h.t, h.Do(func() error {
		conn, err := net.DialTimeout("tcp", address, patience)
		c, _ = conn.(*net.TCPConn)
		return err
	}))
	h.t.Cleanup(func() { _ = c.Close() })
	check(h.t, c.SetDeadline(time.Now().Add(patience)))
	return c
}

// writeUntilBlocked writes the payload until every buffer on the way is full.
func writeUntilBlocked(c net.Conn) (written int64) {
	source, chunk := payload(1<<30), make([]byte, 1<<20)
	for {
		_, _ = io.ReadFull(source, chunk)
		_ = c.SetWriteDeadline(time.Now().Add(500 * time.Millisecond))
		n, err := c.Write(chunk)
		written += int64(n)
		if err != nil {
			return written
		}
	}
}

// The worst length of stream is the one that just fills every buffer.
func TestSenderThatClosesInAnOutageLosesNothing(t *testing.T) {
	t.Parallel()
	h := newHost(t)
	neighbour := h.addRelayNeighbour()
	h.Run("sh", "-c", impatientKernel)
	neighbour.Run("sh", "-c", impatientKernel)
	p := &pair{host: h}
	left, clientLink := packetSockets(t)
	right, serverLink := packetSockets(t)
	go p.carry(left, right)
	go p.carry(right, left)
	local, remote := h.Listen(":9002"), neighbour.Listen(":9002")
	server := h.serve("--link fd:3 --uto 1h --addr "+serverIP+"/24 --expose 9000=9002 --expose 9006=[::1]:9002 --expose 9008=10.88.0.2:9002", serverLink)
	client := h.serve("--link fd:3 --uto 1h --addr "+clientIP+"/24 --socks 1080 --forward 0.0.0.0:9000="+serverIP+":9000"+
		" --forward 9006="+serverIP+":9006 --forward 9008="+serverIP+":9008", clientLink)

	type stream struct{ sender, receiver net.Conn }
	upload := func(client, server net.Conn) stream { return stream{client, server} }
	download := func(client, server net.Conn) stream { return stream{server, client} }
	bySOCKS := func() (net.Conn, net.Conn) {
		c := h.dialRelay("127.0.0.1:1080")
		_, err := askSOCKS(c)
		check(t, err)
		accepted, err := local.Accept()
		check(t, err)
		t.Cleanup(func() { _ = accepted.Close() })
		return c, accepted
	}
	const halfClosed = "a download whose client half-closes"
	streams := map[string]stream{
		"a download":                  download(h.connect("127.0.0.1:9000", local)),
		"a download over IPv6":        download(h.connect("127.0.0.1:9006", local)),
		"a download from a neighbour": download(h.connect("127.0.0.1:9008", remote)),
		halfClosed:                    download(h.connect("127.0.0.1:9000", local)),
		"an upload":                   upload(h.connect("127.0.0.1:9000", local)),
		"an upload from a neighbour":  upload(neighbour.connect("10.88.0.1:9000", local)),
		"an upload by SOCKS":          upload(bySOCKS()),
	}

	p.cut.Store(true)
	closed, results := make(chan struct{}, len(streams)), make(chan error, len(streams))
	for name, s := range streams {
		go func() {
			body := newVerifier(writeUntilBlocked(s.sender))
			_ = s.sender.Close()
			closed <- struct{}{}
			if name == halfClosed {
				_ = s.receiver.(*net.TCPConn).CloseWrite()
			}
			_ = s.receiver.SetDeadline(time.Now().Add(orphansOutage + patience))
			_, err := io.Copy(body, s.receiver)
			if err != nil || body.received != body.size {
				err = errors.Join(fmt.Errorf("%s: %d of %d bytes", name, body.received, body.size), err)
			}
			results <- err
		}()
	}
	for range streams {
		<-closed
	}
	time.Sleep(orphansOutage)
	p.cut.Store(false)
	client.ctl("link-up")
	server.ctl("link-up")
	for range streams {
		if err := <-results; err != nil {
			t.Error(err)
		}
	}
}

// Stock gVisor takes a reset in LAST-ACK for a failure.
func TestLateHalfCloseCostsNoDataFromTheLink(t *testing.T) {
	t.Parallel()
	const size = 1 << 20 // more than the host's sockets hold, and less than the stack's
	h := newHost(t)
	h.Run("sh", "-c", impatientKernel+" && echo 4096 65536 65536 | tee tcp_rmem tcp_wmem")
	l := h.Listen(":9000")
	p := h.serve("--plain --link tun:uto0 --addr " + clientIP + "/24 --forward 9001=" + serverIP + ":9000" + hostFlags)
	client, server := h.connect("127.0.0.1:9001", l)
	_, err := io.Copy(server, payload(size))
	check(t, err)
	check(t, server.Close())
	eventually(t, "Linux has forgotten the server's socket", func() bool {
		return p.onlyConn().State == "CLOSE-WAIT" && h.Run("ss", "-Htn", "state", "connected", "sport", "9000") == ""
	})
	check(t, client.(*net.TCPConn).CloseWrite())
	time.Sleep(time.Second) // for the relay to notice the reset

	body := newVerifier(size)
	_, err = io.Copy(body, client)
	check(t, err)
	body.wantAll(t)
}
