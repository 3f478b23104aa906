//go:build integration

package integration

import (
	"context"
	"crypto/ecdh"
	"crypto/rand"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/uto-stack/uto-stack/internal/lab/emulator"
	"github.com/uto-stack/uto-stack/internal/lab/realtime"
)

// The round trip is long, so the path sets the pace and the machine's load does not.
const (
	tunnelRoundTrip = 200 * time.Millisecond
	tunnelFileSize  = 4 << 20
	tunnelRoamAfter = 256 << 10
	tunnelServer    = "192.0.2.1"
	// After a burst of loss, stock gVisor can crawl for many minutes.
	tunnelGiveUpAfter = 18 * time.Second
)

// movesProbe joins the adopted copy of the example. It only reads the counters.
const movesProbe = `package main

import (
	"log"
	"time"

	"github.com/uto-stack/uto-stack/fork/conns"
	"github.com/uto-stack/uto-stack/fork/process"
)

func init() {
	go func() {
		var local, remote int
		for range time.Tick(100 * time.Millisecond) {
			for _, c := range conns.List(process.Extended()...) {
				if c.LMDR.LocalMoves != local || c.LMDR.RemoteMoves != remote {
					local, remote = c.LMDR.LocalMoves, c.LMDR.RemoteMoves
					log.Printf("reset: local=%d remote=%d", local, remote)
				}
			}
		}
	}()
}
`

func TestWireGuardRoamsFasterOnTheFork(t *testing.T) {
	module, bin := t.TempDir(), t.TempDir()
	check(t, os.CopyFS(module, os.DirFS("../examples/wireguard")))
	build := func(name string) string {
		runIn(t, module, nil, "go", "build", "-trimpath", "-o", filepath.Join(bin, name))
		return filepath.Join(bin, name)
	}
	stock := build("stock")
	runIn(t, module, []string{"UTO_STACK_CACHE=" + t.TempDir()}, binary, "fork", "apply")
	check(t, os.WriteFile(filepath.Join(module, "probe.go"), []byte(movesProbe), 0o600))
	adopted := build("adopted")

	// They run side by side, so that all three meet the same load.
	var onStock, unwatched, watched roamResult
	var running sync.WaitGroup
	running.Go(func() { t.Run("stock", func(t *testing.T) { onStock = roamingDownload(t, stock, "") }) })
	running.Go(func() { t.Run("unwatched", func(t *testing.T) { unwatched = roamingDownload(t, adopted, "lmdr") }) })
	running.Go(func() { t.Run("watched", func(t *testing.T) { watched = roamingDownload(t, adopted, "lmdr,watch") }) })
	if running.Wait(); t.Failed() {
		return
	}
	t.Logf("stock: %v\nlmdr: %v\nlmdr,watch: %v", onStock, unwatched, watched)

	watched.received.wantAll(t)
	wantOneReset(t, "client", watched.clientLog, "local=1 remote=0")
	wantOneReset(t, "server", watched.serverLog, "local=0 remote=1")
	if logs := unwatched.clientLog + unwatched.serverLog; strings.Contains(logs, "reset:") {
		t.Errorf("an end reset without the watcher:\n%s", logs)
	}
	if watched.took > onStock.took*2/3 {
		t.Errorf("the fork took %v, want at most two thirds of stock's %v", watched.took, onStock.took)
	}
}

func wantOneReset(t *testing.T, end, log, counters string) {
	t.Helper()
	if strings.Count(log, "reset:") != 1 || !strings.Contains(log, "reset: "+counters) {
		t.Errorf("the %s did not reset once, with %s:\n%s", end, counters, log)
	}
}

type roamResult struct {
	took                 time.Duration // from the roam to the last byte, or to giving up
	received             *verifier
	clientLog, serverLog string
}

func (r roamResult) String() string {
	return fmt.Sprintf("%d of %d bytes, %.1f s after the roam", r.received.received, r.received.size, r.took.Seconds())
}

func roamingDownload(t *testing.T, program, settings string) roamResult {
	client, server := newHost(t), newHost(t)
	darkenSlow := joinByUplink(client, server, "slow0", "10.1.0.", 2*emulator.Mbit)
	joinByUplink(client, server, "fast0", "10.2.0.", 50*emulator.Mbit)
	client.ip("route add default via 10.1.0.1")

	content, err := io.ReadAll(payload(tunnelFileSize))
	check(t, err)
	file := filepath.Join(t.TempDir(), "file")
	check(t, os.WriteFile(file, content, 0o600))
	clientKey, clientPublic := wireGuardKey(t)
	serverKey, serverPublic := wireGuardKey(t)
	start := func(h *host, cmd *exec.Cmd) (logged func() string) {
		log, err := os.Create(filepath.Join(t.TempDir(), "log"))
		check(t, err)
		defer func() { _ = log.Close() }()
		cmd.Env, cmd.Stderr = []string{"UTO_STACK=" + settings}, log
		check(t, h.do(cmd.Start))
		t.Cleanup(func() { _, _ = cmd.Process.Kill(), cmd.Wait() })
		return func() string { text, _ := os.ReadFile(log.Name()); return string(text) }
	}

	serverLog := start(server, server.command(program, "-key", serverKey, "-peer", clientPublic, "-serve", file))
	eventually(t, "the server is ready", func() bool { return strings.Contains(serverLog(), "serving") })
	fetch := client.command(program, "-key", clientKey, "-peer", serverPublic, "-fetch", tunnelServer)
	download, err := fetch.StdoutPipe()
	check(t, err)
	clientLog := start(client, fetch)

	received := newVerifier(tunnelFileSize)
	if _, err := io.CopyN(received, download, tunnelRoamAfter); err != nil {
		t.Fatalf("before the roam: %v\n%s%s", err, clientLog(), serverLog())
	}
	darkenSlow()
	client.ip("route replace default via 10.2.0.1")
	roamed := time.Now()
	check(t, download.(*os.File).SetReadDeadline(roamed.Add(tunnelGiveUpAfter)))
	_, err = io.Copy(received, download)
	took := time.Since(roamed)
	if !errors.Is(err, os.ErrDeadlineExceeded) {
		check(t, err)
		if err := fetch.Wait(); err != nil {
			t.Errorf("the client ended with %v\n%s%s", err, clientLog(), serverLog())
		}
		received.wantAll(t)
	}
	return roamResult{took, received, clientLog(), serverLog()}
}

// joinByUplink lays an emulated path on which the client is host 2 of the
// subnet. The server has one address on all paths, as WireGuard would follow a
// reply from any other. Once dark, the path loses all, and its devices stay up.
func joinByUplink(client, server *host, device, subnet string, rate emulator.Rate) (darken func()) {
	t := client.t
	t.Helper()
	port := func(h *host, prefix string) []realtime.Port {
		tun, err := h.namespace.TUN(device, netip.MustParsePrefix(prefix))
		check(t, err)
		t.Cleanup(func() { _ = tun.Close() })
		return []realtime.Port{{File: tun}}
	}
	link, err := realtime.New(realtime.Config{
		Path:    emulator.Symmetric(rate, tunnelRoundTrip, tunnelRoundTrip),
		Servers: port(server, tunnelServer+"/32"), Clients: port(client, subnet+"2/24"),
	})
	check(t, err)
	server.ip("route add " + subnet + "0/24 dev " + device)
	ctx, stop := context.WithCancel(t.Context())
	ended := make(chan error, 1)
	go func() { ended <- link.Run(ctx) }()
	darken = sync.OnceFunc(func() { stop(); check(t, <-ended) })
	t.Cleanup(darken)
	return darken
}

// wireGuardKey returns what wg genkey and wg pubkey would.
func wireGuardKey(t *testing.T) (privateFile, public string) {
	t.Helper()
	key, err := ecdh.X25519().GenerateKey(rand.Reader)
	check(t, err)
	privateFile = filepath.Join(t.TempDir(), "key")
	check(t, os.WriteFile(privateFile, []byte(base64.StdEncoding.EncodeToString(key.Bytes())+"\n"), 0o600))
	return privateFile, base64.StdEncoding.EncodeToString(key.PublicKey().Bytes())
}
