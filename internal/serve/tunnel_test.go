package serve

import (
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/uto-stack/uto-stack/internal/checks/must"
	"github.com/uto-stack/uto-stack/internal/tunnel/wgconf"
)

func TestFIFOIsNotReadAgain(t *testing.T) {
	path := filepath.Join(t.TempDir(), "gateway.conf")
	must.Succeed(t, syscall.Mkfifo(path, 0o600))
	if _, err := readAgain(t.Context(), path); err == nil || !strings.Contains(err.Error(), "not a regular file") {
		t.Errorf("got %v", err)
	}
}

func TestFileIsReadAgainOnceItsWriterHasFinished(t *testing.T) {
	key := func(letter string) string { return strings.Repeat(letter, 42) + "A=" }
	for peers, wantRead := range map[int]bool{5: true, 100: false} {
		synctest.Test(t, func(t *testing.T) {
			file := must.Get(os.Create(filepath.Join(t.TempDir(), "gateway.conf")))
			defer file.Close()
			must.Get(fmt.Fprintf(file, "[Interface]\nPrivateKey = %s\nAddress = 10.9.0.1/24\n", key("B")))
			written := make(chan struct{})
			go func() {
				defer close(written)
				for i := range peers {
					time.Sleep(settleTime * 2 / 3)
					must.Get(fmt.Fprintf(file, "[Peer]\nPublicKey = %03d%s\nAllowedIPs = 10.9.0.%d/32\n", i, key("C")[3:], i+2))
				}
			}()
			got, err := readAgain(t.Context(), file.Name())
			if (err == nil) != wantRead || err == nil && len(got.Peers) != peers {
				t.Errorf("with %d peers, got %v, %v", peers, got, err)
			}
			<-written
		})
	}
}

func TestReloadNamesWhatChanged(t *testing.T) {
	peer := func(key byte, prefix string) wgconf.Peer {
		return wgconf.Peer{PublicKey: wgconf.Key{key}, AllowedIPs: []netip.Prefix{netip.MustParsePrefix(prefix)}}
	}
	first := &wgconf.File{Peers: []wgconf.Peer{peer(1, "10.9.0.1/32"), peer(2, "10.9.0.2/32"), peer(3, "10.9.0.3/32")}}
	next := &wgconf.File{MTU: 1300, FwMark: 1, Search: []string{"test"}, Peers: []wgconf.Peer{peer(1, "10.9.0.1/32"), peer(3, "10.9.0.4/32"), peer(4, "10.9.0.2/32")}}
	got := slices.Concat(describeChanges(first.Peers, next.Peers), unappliedLines(first, next), unappliedLines(next, next))
	want := []string{
		"removed the peer with AllowedIPs [10.9.0.2/32]",
		"the peer with AllowedIPs [10.9.0.3/32] now has [10.9.0.4/32]",
		"added the peer with AllowedIPs [10.9.0.2/32]",
		"MTU", "FwMark", "DNS",
	}
	if !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
}
