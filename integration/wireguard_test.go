//go:build integration

package integration

import (
	"crypto/ecdh"
	"crypto/rand"
	"encoding/base64"
	"errors"
	"io"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/uto-stack/uto-stack/internal/checks/bench/table"
	"github.com/uto-stack/uto-stack/internal/checks/must"
	"github.com/uto-stack/uto-stack/internal/checks/rig"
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

// buildWireGuardExample builds the example on stock gVisor or, as a module that has adopted it, on the fork.
func buildWireGuardExample(t testing.TB, adopted bool) string {
	module := t.TempDir()
	check(t, os.CopyFS(module, os.DirFS("../examples/wireguard")))
	if adopted {
		runIn(t, module, []string{"UTO_STACK_CACHE=" + t.TempDir()}, binary, "fork", "apply")
		must.WriteFile(t, module, "probe.go", movesProbe)
	}
	runIn(t, module, nil, "go", "build", "-trimpath", "-o", "example")
	return filepath.Join(module, "example")
}

func TestWireGuardExampleResetsAtARoamOnlyIfItWatches(t *testing.T) {
	program := buildWireGuardExample(t, true)
	t.Parallel() // after the build, which would slow the other tests
	t.Run("watched", func(t *testing.T) {
		t.Parallel()
		r := roamingDownload(t, program, "lmdr,watch")
		r.received.wantAll(t)
		wantOneReset(t, "client", r.clientLog, "local=1 remote=0")
		wantOneReset(t, "server", r.serverLog, "local=0 remote=1")
	})
	t.Run("unwatched", func(t *testing.T) {
		t.Parallel()
		if r := roamingDownload(t, program, "lmdr"); strings.Contains(r.clientLog+r.serverLog, "reset:") {
			t.Errorf("an end reset without the watcher:\n%s%s", r.clientLog, r.serverLog)
		}
	})
}

// BenchmarkWireGuardExampleRoams gives the time from the roam to the end of the download.
func BenchmarkWireGuardExampleRoams(b *testing.B) {
	stock, adopted := buildWireGuardExample(b, false), buildWireGuardExample(b, true)
	for b.Loop() {
		onStock, onFork := roamingDownload(b, stock, "").took, roamingDownload(b, adopted, "lmdr,watch").took
		b.ReportMetric(onStock.Seconds(), "stock-s")
		b.ReportMetric(roamingDownload(b, adopted, "lmdr").took.Seconds(), "unwatched-s")
		b.ReportMetric(onFork.Seconds(), "fork-s")
		reportAgainst(b, table.AtMost(2.0/3), onFork.Seconds()/onStock.Seconds(), "fork/stock")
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

func roamingDownload(t testing.TB, program, settings string) roamResult {
	client, server := newHost(t), newHost(t)
	darkenSlow := joinByUplink(client, server, "slow0", "10.1.0.", 2*emulator.Mbit)
	joinByUplink(client, server, "fast0", "10.2.0.", 50*emulator.Mbit)
	client.IP("route add default via 10.1.0.1")

	content, err := io.ReadAll(payload(tunnelFileSize))
	check(t, err)
	file := filepath.Join(t.TempDir(), "file")
	check(t, os.WriteFile(file, content, 0o600))
	clientKey, clientPublic := wireGuardKey(t)
	serverKey, serverPublic := wireGuardKey(t)
	command := func(args ...string) *exec.Cmd {
		cmd := client.Command(program, args...)
		cmd.Env = []string{"UTO_STACK=" + settings}
		return cmd
	}
	serve := server.Start(command("-key", serverKey, "-peer", clientPublic, "-serve", file)).Await("serving")
	fetch, download := client.StartPiped(command("-key", clientKey, "-peer", serverPublic, "-fetch", tunnelServer))

	received := newVerifier(tunnelFileSize)
	if _, err := io.CopyN(received, download, tunnelRoamAfter); err != nil {
		t.Fatalf("before the roam: %v", err)
	}
	darkenSlow()
	client.IP("route replace default via 10.2.0.1")
	roamed := time.Now()
	check(t, download.SetReadDeadline(roamed.Add(tunnelGiveUpAfter)))
	_, err = io.Copy(received, download)
	took := time.Since(roamed)
	if !errors.Is(err, os.ErrDeadlineExceeded) {
		check(t, err)
		if err := fetch.Wait(); err != nil {
			t.Errorf("the client ended with %v", err)
		}
		received.wantAll(t)
	}
	return roamResult{took, received, fetch.Log(), serve.Log()}
}

// joinByUplink lays an emulated path on which the client is host 2 of the
// subnet. The server has one address on all paths, as WireGuard would follow a
// reply from any other. Once dark, the path loses all, and its devices stay up.
func joinByUplink(client, server *host, device, subnet string, rate emulator.Rate) (darken func()) {
	t := client.t
	t.Helper()
	port := func(h *host, prefix string) []realtime.Port {
		return []realtime.Port{{File: h.TUN(device, netip.MustParsePrefix(prefix))}}
	}
	link, err := realtime.New(realtime.Config{
		Path:    emulator.Symmetric(rate, tunnelRoundTrip, tunnelRoundTrip),
		Servers: port(server, tunnelServer+"/32"), Clients: port(client, subnet+"2/24"),
	})
	check(t, err)
	server.IP("route add %s0/24 dev %s", subnet, device)
	return rig.Carry(t, link)
}

// wireGuardKey returns what wg genkey and wg pubkey would.
func wireGuardKey(t testing.TB) (privateFile, public string) {
	t.Helper()
	key, err := ecdh.X25519().GenerateKey(rand.Reader)
	check(t, err)
	privateFile = filepath.Join(t.TempDir(), "key")
	check(t, os.WriteFile(privateFile, []byte(base64.StdEncoding.EncodeToString(key.Bytes())+"\n"), 0o600))
	return privateFile, base64.StdEncoding.EncodeToString(key.PublicKey().Bytes())
}
