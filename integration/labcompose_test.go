//go:build integration

package integration

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

// In composeFile, each end prints its socket's congestion control. The server's
// health check tells when it listens, and the client connects at once.
const composeFile = `
services:
  store:
    image: base
    init: true
    volumes: ["/usr:/usr:ro", "data:/data"]
    networks: [back]
    healthcheck: {test: [CMD, test, -e, /tmp/ready], interval: 1s, retries: 60}
    command:
      - python3
      - -uSc
      - |
        from socket import *
        listener = create_server(("", 80))
        open("/tmp/ready", "w")
        s, _ = listener.accept()
        print(s.getsockopt(IPPROTO_TCP, TCP_CONGESTION, 16))
        s.sendall(bytes(100000))
        s.close()
        listener.accept()
  app:
    %s
    init: true
    restart: always
    volumes: ["/usr:/usr:ro"]
    networks: [front, back]
    depends_on: [store]
    command:
      - python3
      - -uSc
      - |
        from socket import *
        import sys, time
        s = create_connection(("store", 80))
        print(len(s.makefile("rb").read()), s.getsockopt(IPPROTO_TCP, TCP_CONGESTION, 16))
        print("done", file=sys.stderr)
        time.sleep(%d)
        sys.exit(3)
networks:
  front: {internal: true}
  back: {internal: true}
volumes:
  data:
`

func TestLabExecWithCompose(t *testing.T) {
	parallelWithEngine(t)
	e := newEngine(t, map[string]dockerRuntime{"uto-runsc": {Path: runscBinary(t)}}, "runc")
	scenario, out := writeText(t, "slow.yaml", slowScenario), t.TempDir()
	file := writeText(t, "compose.yaml", fmt.Sprintf(composeFile, "build: .", 0))
	check(t, os.WriteFile(filepath.Join(filepath.Dir(file), "Dockerfile"), []byte("FROM base\nENV BUILT=1\n"), 0o600))

	cmd := e.lab("exec", scenario, "--compose", file, "--client", "app", "--json", "--out", out)
	runs := wireRuns(t, e.Output(cmd))
	algorithms := map[string]string{"linux-cubic": "cubic", "linux-bbr": "bbr", "stock": "cubic", "ours": "bbr"}
	if len(runs) != len(algorithms) {
		t.Errorf("the report has %+v, want the four TCPs", runs)
	}
	for _, run := range runs {
		if run.Delivered != 100_000 || run.Status != 3 || run.Took < 2*slowRoundTrip.Seconds() {
			t.Errorf("got %+v, want all bytes on the wire, several round trips, and status 3", run)
		}
		algorithm := "b'" + algorithms[run.Name]
		for name, want := range map[string]string{"client.out": "100000 " + algorithm, "client.err": "done", "server.out": algorithm} {
			if text, err := os.ReadFile(filepath.Join(out, run.Name, "1", name)); !strings.Contains(string(text), want) {
				t.Errorf("%s of %s is %q, want %q: %v", name, run.Name, text, want, err)
			}
		}
	}
	e.wantNoProject()
	e.wantRefusal("give --client one of", "exec", scenario, "--compose", file, "--client", "absent")
}

func TestLabExecWithComposeLeavesNothing(t *testing.T) {
	parallelWithEngine(t)
	e := newEngine(t, nil, "runc")
	args := []string{"exec", writeText(t, "slow.yaml", slowScenario), "--compose", writeText(t, "compose.yaml", fmt.Sprintf(composeFile, "image: base", 300)), "--client", "app"}
	e.wantRefusal("needs the runtime uto-runsc", args...)

	for _, c := range []struct {
		signal unix.Signal
		// The signal comes once this command prints something.
		after string
	}{
		{unix.SIGINT, "network ls --quiet --filter type=custom"},
		{unix.SIGKILL, "network ls --quiet --filter type=custom"},
		{unix.SIGKILL, "ps --quiet --filter label=com.docker.compose.service=app"},
	} {
		run := e.Start(e.lab(append(args, "--tcp", "linux-cubic")...))
		eventually(t, "docker "+c.after+" finds one", func() bool { return strings.TrimSpace(e.docker(strings.Fields(c.after)...)) != "" })
		check(t, run.Signal(c.signal))
		if run.Wait() == nil {
			t.Errorf("after %v the status is 0", c.signal)
		}
		if c.signal == unix.SIGKILL {
			eventually(t, "the cleaner is done", func() bool {
				left, _ := filepath.Glob(e.path("utolab*"))
				return len(left) == 0 && e.leftOfProject() == ""
			})
		}
		e.wantNoProject()
	}
}

func (e *engine) leftOfProject() string {
	e.t.Helper()
	return strings.TrimSpace(e.docker("ps", "--all", "--quiet") + e.docker("images", "--quiet", "utolab*") +
		e.docker("network", "ls", "--quiet", "--filter", "type=custom") + e.docker("volume", "ls", "--quiet"))
}

func (e *engine) wantNoProject() {
	e.t.Helper()
	if left := e.leftOfProject(); left != "" {
		e.t.Errorf("Docker still has %s", left)
	}
	e.wantNoLabInterface()
}
