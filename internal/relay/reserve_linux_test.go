package relay

import (
	"io"
	"testing"
	"time"

	"github.com/uto-stack/uto-stack/internal/checks/must"
)

func TestReserveTakesOnlyFromAClosedSenderAndWithinItsLimit(t *testing.T) {
	const size = 4 * bufferSize
	shared := NewLimit(size)
	l := must.Get(ListenHost(t.Context(), "127.0.0.1:0", shared))
	defer func() { _ = l.Close() }()
	for name, finish := range map[string]func(c Conn, sent int){
		"a reset": func(c Conn, _ int) { c.Abort() },
		"reading": func(c Conn, sent int) {
			if got, err := io.ReadAll(c); len(got) != sent || err != nil {
				t.Errorf("read %d of %d bytes, then %v", len(got), sent, err)
			}
		},
	} {
		peer, c := dialPeer(t, l.Addr()), must.Get(l.Accept())
		sent := fill(peer)
		c.(*hostConn).fillReserve()
		if used := shared.used.Load(); used != 0 {
			t.Errorf("took %d bytes from a sender that is still open", used)
		}
		_ = peer.Close()
		for began := time.Now(); shared.used.Load() != size; time.Sleep(checkInterval / 10) {
			if time.Since(began) > patience {
				t.Fatalf("took %d bytes from a closed sender, want %d", shared.used.Load(), size)
			}
		}
		finish(c, sent)
		if used := shared.used.Load(); used != 0 {
			t.Errorf("%d bytes are in use after %s", used, name)
		}
		c.Abort()
	}
}

func TestOneReserveIsBounded(t *testing.T) {
	r := reserve{shared: NewLimit(2 * maxReserve)}
	var held int
	for n := 1; n > 0; held += n {
		n = r.fill(func(p []byte) int { return len(p) })
	}
	if held != maxReserve {
		t.Errorf("it holds %d bytes, want %d", held, maxReserve)
	}
}
