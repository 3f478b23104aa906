//go:build integration

package integration

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// slowRoundTrip is that of slowScenario. Load only makes a round trip longer.
const (
	slowRoundTrip = 100 * time.Millisecond
	slowScenario  = `version: 1
duration: 5m
path: {rate: 20Mbit, delay: 50ms}
timeline:
  - {at: 10ms, handover: 10ms, client: moved}
`
)

func writeText(t *testing.T, name, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	check(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

// lab prepares a command of the lab that sees the daemon's interfaces and its runtimes' state.
func (e *engine) lab(args ...string) *exec.Cmd {
	cmd := e.clientWithin(buildPatience, "nsenter", append([]string{"--mount", "--net", "--target", strconv.Itoa(e.pid), binary, "lab"}, args...)...)
	cmd.Env = append(cmd.Env, "TMPDIR="+e.dir)
	return cmd
}

func (e *engine) wantNoLabInterface() {
	e.t.Helper()
	if links := e.Run("ip", "link", "show", "type", "tun"); strings.TrimSpace(links) != "" {
		e.t.Errorf("an interface is left behind:\n%s", links)
	}
}

func TestLabLinkToAContainer(t *testing.T) {
	parallelWithEngine(t)
	e := newEngine(t, map[string]dockerRuntime{"uto-runsc": {Path: runscBinary(t), Args: []string{"--uto-stack=lmdr"}}}, "runc")
	scenario := writeText(t, "slow.yaml", slowScenario)
	for _, network := range []string{"front", "back"} {
		e.docker("network", "create", "--internal", network)
		e.docker("run", "--detach", "--init", "--name", network+"-echo", "--network", network, "base", "nc", "-ll", "-p", "7", "-e", "cat")
	}

	for _, runtime := range []string{"runc", "uto-runsc"} {
		t.Run(runtime, func(t *testing.T) {
			e := e.in(t)
			e.docker("create", "--interactive", "--name", runtime, "--runtime", runtime, "--network", "front", "base", "nc", "front-echo", "7")
			e.docker("network", "connect", "back", runtime)
			echo := e.attachEcho(runtime)
			echo("before")

			link := e.Start(e.lab("link", scenario, "--container", runtime)).Await("ready")
			if took := echo("on the open connection"); took < slowRoundTrip {
				t.Errorf("an echo took %v, want the path's %v", took, slowRoundTrip)
			}
			echo(strings.Repeat("in large segments ", 3000))
			if got := e.docker("exec", runtime, "sh", "-c", "(echo hello; sleep 1) | nc back-echo 7"); !strings.Contains(got, "hello") {
				t.Errorf("a new connection by name on the second network brought %q", got)
			}
			e.wantRefusal("behind a path already", "link", scenario, "--container", runtime)
			if runtime == "uto-runsc" {
				link.Await("the client is told of its move")
				e.wantRefusal("use --container", "link", scenario, "--client", "container:"+runtime, "--server", "container:front-echo")
			}

			check(t, link.Signal(unix.SIGKILL))
			_ = link.Wait()
			echo("after the kill")
			e.wantNoLabInterface()

			var stdout strings.Builder
			files := filepath.Join(t.TempDir(), "link")
			cmd := e.lab("link", scenario, "--container", runtime, "--json", "--csv", files+".csv", "--html", files+".html", "--pcap", files+".pcap")
			cmd.Stdout = &stdout
			link = e.Start(cmd).Await("ready")
			echo("once more")
			e.docker("rm", "--force", runtime)
			check(t, link.Await("the container has stopped").Wait())
			if got, want := wireRuns(t, stdout.String())[0].Delivered, 2*len("once more\n"); got != want {
				t.Errorf("the report has %d bytes, want the echo's %d", got, want)
			}
			for suffix, want := range map[string]string{".csv": "delivered_bytes", ".html": "<svg", ".pcap": "\x00\x07"} {
				if text, err := os.ReadFile(files + suffix); !strings.Contains(string(text), want) {
					t.Errorf("the %s file lacks %q: %v", suffix, want, err)
				}
			}
		})
	}

	idle := e.Start(e.lab("link", scenario, "--container", "back-echo", "--html", filepath.Join(t.TempDir(), "idle.html"))).Await("ready")
	check(t, idle.Signal(unix.SIGINT))
	check(t, idle.Await("client to server").Wait())

	for network, want := range map[string]string{"none": "it has no network", "host": "no network of its own"} {
		e.docker("run", "--detach", "--init", "--name", network, "--network", network, "base", "sleep", "300")
		e.wantRefusal(want, "link", scenario, "--container", network)
	}
	e.wantRefusal("check its name", "link", scenario, "--container", "absent")
}

// wireRun is a part of a run in a report of real programs.
type wireRun struct {
	Name      string
	Delivered int     `json:"delivered_bytes"`
	Took      float64 `json:"client_time_s"`
	Status    int     `json:"client_exit_status"`
}

func wireRuns(t *testing.T, text string) []wireRun {
	t.Helper()
	var report struct{ Cases []struct{ Runs []wireRun } }
	check(t, json.Unmarshal([]byte(text), &report))
	return report.Cases[0].Runs
}

func (e *engine) wantRefusal(want string, args ...string) {
	e.t.Helper()
	if stderr, err := e.Finish(e.lab(args...)); err == nil || !strings.Contains(stderr, want) {
		e.t.Errorf("lab %v ended with %v and %q, want a refusal with %q", args, err, stderr, want)
	}
}

// attachEcho starts a container whose input comes back as its output. The result times one line.
func (e *engine) attachEcho(container string) func(line string) time.Duration {
	t := e.t
	cmd := e.client("docker", "start", "--attach", "--interactive", container)
	in, err := cmd.StdinPipe()
	check(t, err)
	out, err := cmd.StdoutPipe()
	check(t, err)
	check(t, cmd.Start())
	t.Cleanup(func() { _, _ = cmd.Process.Kill(), cmd.Wait() })
	lines := bufio.NewReader(out)
	return func(line string) time.Duration {
		t.Helper()
		sent := time.Now()
		_, err := io.WriteString(in, fmt.Sprintln(line))
		check(t, err)
		if got, err := lines.ReadString('\n'); got != line+"\n" {
			t.Fatalf("the echo of %.30q is %.30q: %v", line, got, err)
		}
		return time.Since(sent)
	}
}
