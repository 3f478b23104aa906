package relay

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net"
	"os"
	"syscall"
	"testing"
	"time"

	"github.com/uto-stack/uto-stack/internal/checks/must"
)

const patience = 20 * time.Second

// hostPair returns a peer's end of a loopback connection, and the relay's.
func hostPair(t *testing.T) (*net.TCPConn, Conn) {
	l := must.Get(ListenHost(t.Context(), "127.0.0.1:0", NewLimit(maxReserve)))
	defer func() { _ = l.Close() }()
	return dialPeer(t, l.Addr()), must.Get(l.Accept())
}

func dialPeer(t *testing.T, address net.Addr) *net.TCPConn {
	peer := must.Get(net.DialTCP("tcp", nil, address.(*net.TCPAddr)))
	t.Cleanup(func() { _ = peer.Close() })
	_ = peer.SetDeadline(time.Now().Add(patience))
	return peer
}

// joined returns two peers with a relay between them, and a wait for its end.
func joined(ctx context.Context, t *testing.T) (left, right *net.TCPConn, wait func() error) {
	left, a := hostPair(t)
	right, b := hostPair(t)
	result := make(chan error, 1)
	go func() { result <- Join(ctx, a, b) }()
	return left, right, func() error {
		select {
		case err := <-result:
			return err
		case <-time.After(patience):
			t.Fatal("the relay did not end")
			return nil
		}
	}
}

func reset(c *net.TCPConn) { _, _ = c.SetLinger(0), c.Close() }

// fill writes until every buffer on the way is full, and returns the count.
func fill(c *net.TCPConn) (total int) {
	for chunk := make([]byte, 1<<20); ; {
		_ = c.SetWriteDeadline(time.Now().Add(200 * time.Millisecond))
		n, err := c.Write(chunk)
		total += n
		if n == 0 && total > 0 || err != nil && !errors.Is(err, os.ErrDeadlineExceeded) {
			return total
		}
	}
}

func TestReplyFollowsHalfClose(t *testing.T) {
	left, right, wait := joined(t.Context(), t)
	must.Get(left.Write([]byte("request")))
	_ = left.CloseWrite()
	if got := must.Get(io.ReadAll(right)); string(got) != "request" {
		t.Fatalf("request = %q", got)
	}
	time.Sleep(2 * checkInterval) // a half-closed connection is not a broken one
	reply := bytes.Repeat([]byte("reply"), 1<<20)
	go func() { _, _ = right.Write(reply); _ = right.Close() }()
	if got := must.Get(io.ReadAll(left)); !bytes.Equal(got, reply) {
		t.Errorf("got %d bytes of the reply's %d", len(got), len(reply))
	}
	if err := wait(); err != nil {
		t.Error(err)
	}
}

func TestSlowReaderGetsAllThatPrecededACleanClose(t *testing.T) {
	left, right, wait := joined(t.Context(), t)
	_ = right.CloseWrite()
	must.Get(io.ReadAll(left))
	sent := fill(left)
	_ = left.Close()
	time.Sleep(2 * checkInterval)
	if got, err := io.Copy(io.Discard, right); err != nil || got != int64(sent) {
		t.Errorf("read %d of %d bytes, then %v", got, sent, err)
	}
	if err := wait(); err != nil {
		t.Error(err)
	}
}

func TestResetIsPassedOn(t *testing.T) {
	for name, prepare := range map[string]func(left, right *net.TCPConn){
		"idle":                     func(_, _ *net.TCPConn) {},
		"its own data is blocked":  func(left, _ *net.TCPConn) { fill(left) },
		"data for it is blocked":   func(_, right *net.TCPConn) { fill(right) },
		"both directions blocked":  func(left, right *net.TCPConn) { fill(left); fill(right) },
		"the survivor half-closed": func(left, right *net.TCPConn) { _ = right.CloseWrite(); must.Get(io.ReadAll(left)) },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			left, right, wait := joined(t.Context(), t)
			prepare(left, right)
			reset(left)
			if wait() == nil {
				t.Error("the relay reported no failure")
			}
			must.EndInReset(t, right)
		})
	}
}

func TestResetAfterHalfCloseIsPassedOn(t *testing.T) {
	left, right, wait := joined(t.Context(), t)
	_ = left.CloseWrite()
	must.Get(io.ReadAll(right))
	reset(left)
	if wait() == nil {
		t.Error("the relay reported no failure")
	}
	if _, err := right.Write([]byte("x")); !errors.Is(err, syscall.EPIPE) {
		t.Errorf("a write gave %v, want EPIPE", err)
	}
}

func TestResetThatAWriteTookIsNoEndOfFile(t *testing.T) {
	left, a := hostPair(t)
	right, b := hostPair(t)
	reset(left)
	for err := error(nil); err == nil; {
		_, err = a.Write([]byte("x"))
	}
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	if err := Join(ctx, a, b); !errors.Is(err, errBroken) {
		t.Errorf("the relay ended with %v", err)
	}
	must.EndInReset(t, right)
}

func TestShutdownResetsBothPeers(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	left, right, wait := joined(ctx, t)
	fill(left)
	cancel()
	if err := wait(); !errors.Is(err, context.Canceled) {
		t.Errorf("the relay ended with %v", err)
	}
	must.EndInReset(t, left)
	must.EndInReset(t, right)
}

// The peer's failure is known before the relay has read its last words.
func TestDataBeforeAResetIsPassedOn(t *testing.T) {
	for want, finish := range map[error]func(*net.TCPConn) error{
		syscall.ECONNRESET: func(*net.TCPConn) error { return nil },
		nil:                (*net.TCPConn).CloseWrite,
	} {
		left, a := hostPair(t)
		right, b := hostPair(t)
		must.Get(right.Write([]byte("a request that is too large")))
		must.Get(left.Write([]byte("last words")))
		must.Succeed(t, finish(left))
		reset(left)
		for !a.Broken() {
			time.Sleep(time.Millisecond)
		}
		if Join(t.Context(), a, b) == nil {
			t.Error("the relay reported no failure")
		}
		if got, err := io.ReadAll(right); string(got) != "last words" || !errors.Is(err, want) {
			t.Errorf("got %q and %v, want the last words and %v", got, err, want)
		}
	}
}
