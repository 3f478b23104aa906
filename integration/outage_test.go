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

// downloadThroughCut cuts the wire in mid-transfer, for twice the server's own
// timeout. It returns the timeout that the server had in force, what arrived,
// and how the stream ended for the client.
func downloadThroughCut(t *testing.T, clientFlags string) (timeout float64, body *verifier, err error) {
	const size = 16 << 20
	p := newPair(t, clientFlags, "--uto 3s --uto-min 1s")
	timeout = p.server.onlyConn().UTO.Effective

	// The second half waits for the cut, however much the buffers could hold.
	isCut := make(chan struct{})
	go func() {
		source := payload(size)
		_, _ = io.CopyN(p.serverEnd, source, size/2)
		<-isCut
		_, _ = io.Copy(p.serverEnd, source)
		_ = p.serverEnd.(*net.TCPConn).CloseWrite()
	}()
	body = newVerifier(size)
	_, err = io.CopyN(body, p.clientEnd, size/4)
	p.cut.Store(true)
	close(isCut)
	check(t, err)

	restore := time.AfterFunc(6*time.Second, func() {
		p.cut.Store(false)
		// A client that only listens would never learn that the server is gone.
		_, _ = p.clientEnd.Write([]byte("still there?"))
	})
	defer restore.Stop()
	_, err = io.Copy(body, p.clientEnd)
	return timeout, body, err
}

func TestTransferOutlivesACutBecauseTheClientAdvertisedMore(t *testing.T) {
	t.Parallel()
	timeout, body, err := downloadThroughCut(t, "--uto 1h")
	if timeout != 3600 || err != nil {
		t.Errorf("server's timeout = %v s, and the stream ended with %v; want 3600 s and a clean end", timeout, err)
	}
	body.wantAll(t)
}

func TestTransferIsLostInACutWithoutTheOption(t *testing.T) {
	t.Parallel()
	timeout, body, err := downloadThroughCut(t, "")
	if timeout != 3 || !errors.Is(err, syscall.ECONNRESET) || body.received == body.size {
		t.Errorf("server's timeout = %v s, and the stream ended with %v after %d bytes; want 3 s and an early reset",
			timeout, err, body.received)
	}
}
