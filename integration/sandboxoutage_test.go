//go:build integration

package integration

import (
	"bytes"
	"crypto/sha256"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

// sandboxDownload is curl and Python's HTTP server, each in a sandbox, with a
// slow router between them. The server has a namespace to itself. The client
// is behind its host's masquerade.
type sandboxDownload struct {
	router         *host
	client, server *process
	curl           *exec.Cmd
	body           io.Reader
	want           [sha256.Size]byte
}

func startSandboxDownload(t *testing.T, clientFlags, serverFlags string) *sandboxDownload {
	const size = 16 << 20
	router := newHost(t)
	clientHost, serverHost := router.attach(1), router.attach(2)
	router.Run("sh", "-ec", `echo 1 >/proc/sys/net/ipv4/ip_forward
		tc qdisc add dev port1 root tbf rate 40mbit burst 128k latency 100ms`)

	dir := tempDirIn(t, filepath.Dir(binary))
	file, err := io.ReadAll(payload(size))
	check(t, err)
	check(t, os.WriteFile(filepath.Join(dir, "file"), file, 0o600))
	d := &sandboxDownload{
		router: router, want: sha256.Sum256(file),
		client: &process{host: router, control: filepath.Join(dir, "client")},
		server: &process{host: router, control: filepath.Join(dir, "server")},
	}
	router.launch(router.sandbox(serverFlags+" --control "+d.server.control+" --netns "+serverHost.Path(),
		hostPython, "-u", "-m", "http.server", "--bind", "10.77.2.2", "--directory", dir, "80"))
	// Without a probe, curl would never learn that the server has given up.
	d.curl = clientHost.sandbox(clientFlags+" --control "+d.client.control,
		"curl", "-sS", "--noproxy", "*", "--keepalive-time", "2", "http://10.77.2.2/file")
	d.body = clientHost.launch(d.curl)
	return d
}

// finish returns curl's exit code, and whether the checksum is right.
func (d *sandboxDownload) finish() (exitCode int, intact bool) {
	sum := sha256.New()
	_, err := io.Copy(sum, d.body)
	check(d.router.t, err)
	return exitCodeOf(d.curl), bytes.Equal(sum.Sum(nil), d.want[:])
}

func TestSandboxedDownloadThroughACut(t *testing.T) {
	t.Parallel()
	const connectionReset = 56 // curl's exit code
	for name, c := range map[string]struct {
		client, server string
		timeout        float64
		exitCode       int
	}{
		"survives with UTO":  {"--uto 1h", "--uto 3s --uto-min 1s", 3600, 0},
		"plain client fails": {"--plain", "--uto 3s --uto-min 1s", 3, connectionReset},
		"both plain fail":    {"--plain", "--plain --user-timeout 3s", 3, connectionReset},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			d := startSandboxDownload(t, c.client, c.server)
			if got := d.server.onlyConn().UTO.Effective; got != c.timeout {
				t.Errorf("the server's timeout is %v s, want %v", got, c.timeout)
			}
			d.router.IP("rule add blackhole")
			var early bytes.Buffer // read on, so that the server has data in flight
			rest, w := io.Pipe()
			go func(body io.Reader) { _, _ = early.ReadFrom(body); _, _ = early.WriteTo(w); _ = w.Close() }(d.body)
			d.body = rest
			time.Sleep(7 * time.Second)
			d.router.IP("rule delete blackhole")
			if code, intact := d.finish(); code != c.exitCode || intact != (c.exitCode == 0) {
				t.Errorf("curl's exit code = %d and right checksum = %v, want code %d", code, intact, c.exitCode)
			}
		})
	}
}

func TestMoveOfASandboxShowsOnTheWire(t *testing.T) {
	t.Parallel()
	d := startSandboxDownload(t, "--lmdr", "--lmdr")
	// The first segments from the client that carry option kind 25.
	capture := d.router.Command("sh", "-c", "exec tshark -l -n -i port2 -f 'tcp and src 10.77.1.2' "+
		"-Y 'tcp.option_kind == 25' -T fields -e tcp.options -a duration:25 2>&1")
	lines := d.router.launch(capture)
	awaitText(t, lines, "Capture started")

	d.client.ctl("link-up")
	d.client.ctl("moved")
	go func() { _, _ = io.CopyN(io.Discard, d.body, 2<<20) }()
	for line := ""; line == "" || strings.Trim(line, "0123456789abcdef:") != "" || lmdrOption(t, line) != "CNTR=6 ECNT=7"; {
		text, err := lines.ReadString('\n')
		check(t, err)
		line = strings.TrimSpace(text)
	}
	eventually(t, "the server knows of the move", func() bool { return d.server.onlyConn().LMDR.RemoteMoves == 1 })
	if got := d.client.onlyConn().LMDR; got.LocalMoves != 1 {
		t.Errorf("the client counts %+v, want one local move", got)
	}
}
