//go:build integration

package integration

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"
)

// observed is a sandbox as ctl reaches it.
type observed struct {
	*host
	target []string
}

func (b *bundle) observed() observed {
	return observed{b.host, []string{"ctl", "--container", bundleID, "--root", b.dir}}
}

func (o observed) args(args ...string) []string { return slices.Concat(o.target, args) }

func (o observed) ctl(args ...string) string {
	o.t.Helper()
	return o.Run(binary, o.args(args...)...)
}

// metric returns the value of uto_stack_NAME.
func (o observed) metric(name string) int {
	o.t.Helper()
	_, rest, _ := strings.Cut(o.ctl("metrics"), "\nuto_stack_"+name+" ")
	text, _, _ := strings.Cut(rest, "\n")
	value, err := strconv.Atoi(text)
	check(o.t, err)
	return value
}

// event is the part of a line of "ctl events" that the tests read.
type event struct {
	Time   time.Time
	Event  string
	Remote string
	Missed int
	UTO    struct {
		Effective float64 `json:"effective_s"`
	}
}

// eventReader is a running "ctl events".
type eventReader struct {
	t     testing.TB
	cmd   *exec.Cmd
	lines *json.Decoder
}

// follow returns once "ctl events" has subscribed, as a link-up shows.
func (o observed) follow() eventReader {
	o.t.Helper()
	cmd := o.Command(binary, o.args("events")...)
	pipe, err := cmd.StdoutPipe()
	check(o.t, err)
	cmd.Stderr = os.Stderr
	o.Must(cmd.Start)
	o.t.Cleanup(func() { _ = cmd.Process.Kill(); _ = cmd.Wait() })
	stdout, first := bufio.NewReader(pipe), make(chan error, 1)
	go func() { _, err := stdout.Peek(1); first <- err }()
	eventually(o.t, "ctl events prints", func() bool { o.ctl("link-up"); return len(first) > 0 })
	check(o.t, <-first)
	return eventReader{o.t, cmd, json.NewDecoder(stdout)}
}

func (r eventReader) await(kind string) (e event) {
	r.t.Helper()
	for e.Event != kind {
		if err := r.lines.Decode(&e); err != nil {
			r.t.Fatalf("no %s before %v", kind, err)
		}
	}
	return e
}

// rest reads to the end of the stream, which must be a clean one.
func (r eventReader) rest() (events []event) {
	r.t.Helper()
	for {
		var e event
		if err := r.lines.Decode(&e); errors.Is(err, io.EOF) {
			check(r.t, r.cmd.Wait())
			return events
		} else if err != nil {
			r.t.Fatal(err)
		}
		events = append(events, e)
	}
}

// wantLastEventOfIdle checks that the stream ends with the last act of idle.py.
func (r eventReader) wantLastEventOfIdle() {
	r.t.Helper()
	if e := r.await("user_timeout_changed"); e.UTO.Effective != 77 {
		r.t.Errorf("got %+v, want a timeout of 77 s", e)
	}
	r.rest()
}

func startIdle(t *testing.T, connections int) *bundle {
	t.Helper()
	b := pythonBundle(t, "lmdr", "", "testdata/idle.py", strconv.Itoa(connections))
	printed := b.launch("run")
	eventually(t, "the connections are open", func() bool { return strings.Contains(printed(), "ready") })
	return b
}

func (h *host) scrape(address string) string {
	h.t.Helper()
	return h.Run("curl", "-fsS", "--noproxy", "*", "http://"+address+"/metrics")
}

func TestRunHasEventsAndMetrics(t *testing.T) {
	t.Parallel()
	h := newHost(t).attach(1)
	h.IP("link set lo up")
	socket := filepath.Join(tempDirIn(t, filepath.Dir(binary)), "control")
	o := observed{h, []string{"ctl", "--control", socket}}
	run := h.sandbox("--lmdr --metrics 9477 --control "+socket, "env", "PYTHONPATH=../examples/python", hostPython, "testdata/idle.py", "1")
	h.launch(run)

	events := o.follow()
	o.ctl("moved")
	if e := events.await("remote_move"); !strings.HasPrefix(e.Remote, "127.0.0.1:") || time.Since(e.Time).Abs() > patience {
		t.Errorf("got %+v, want a move on loopback just now", e)
	}
	scraped := h.scrape("127.0.0.1:9477")
	for _, line := range []string{"local_move_total 2", "connections 2", "connections_dialed_total 1", "connections_accepted_total 1"} {
		if !strings.Contains(scraped, "\nuto_stack_"+line+"\n") {
			t.Errorf("no %q in\n%s", line, scraped)
		}
	}
	second := h.sandbox("--metrics 9477", "true")
	if stderr, _ := h.Finish(second); second.ProcessState.ExitCode() != 125 || !strings.Contains(stderr, "choose another port") {
		t.Errorf("a second run on that port ended with %v and %q", second.ProcessState, stderr)
	}

	check(t, run.Process.Signal(syscall.SIGUSR1))
	events.wantLastEventOfIdle()
	check(t, run.Wait())
}

// The reader comes before the sandbox has started, and the veth pair takes whole bursts.
func TestSandboxCountsTheSegmentsOfOffloadedBursts(t *testing.T) {
	const size, largestSegment = 4 << 20, 1460
	router := newHost(t)
	h, l := router.attach(1), router.Listen(":9000")
	socket := filepath.Join(tempDirIn(t, filepath.Dir(binary)), "control")
	o := observed{h, []string{"ctl", "--control", socket}}
	for _, flags := range []string{"", "--plain"} {
		run := h.sandbox(flags+" --control "+socket, "bash", "-c", fmt.Sprintf("head -c %d /dev/zero >/dev/tcp/10.77.1.1/9000; exec sleep 60", size))
		h.Must(run.Start)
		eventually(t, "the control socket exists", func() bool { _, err := os.Stat(socket); return err == nil })
		o.ctl("metrics")
		conn, err := l.Accept()
		check(t, err)
		_, err = io.CopyN(io.Discard, conn, size)
		check(t, errors.Join(err, conn.Close()))
		eventually(t, "run "+flags+" has counted each segment", func() bool { return o.metric("segments_sent_total") > size/largestSegment })
		check(t, run.Process.Signal(syscall.SIGTERM))
		_ = run.Wait()
	}
}

func TestContainerHasEventsAndMetrics(t *testing.T) {
	b := startIdle(t, 1)
	o := b.observed()
	b.IP("link set lo up")
	exporter := b.Command("sh", append([]string{"-c", `exec "$@" 2>&1`, "sh", binary}, o.args("metrics", "--listen", "9477")...)...)
	b.host.launch(exporter)

	interrupted := o.follow()
	check(t, interrupted.cmd.Process.Signal(syscall.SIGTERM))
	interrupted.rest()

	// This connection is in a network namespace of its own, which then ends.
	events := o.follow()
	b.call("exec", bundleID, "unshare", "-n", "sh", "-c", `ip link set lo up; ip address replace 127.0.0.1/8 dev lo; exec "$0" -c "$1"`, hostPython,
		"from testdata.sockets import *; ends = connect(listen()); put(ends[0], socket.TCP_USER_TIMEOUT, 5000)")
	if e := events.await("user_timeout_changed"); e.UTO.Effective != 5 {
		t.Errorf("got %+v, want a timeout of 5 s", e)
	}
	if scraped := b.scrape("127.0.0.1:9477"); !strings.Contains(scraped, "\nuto_stack_connections_dialed_total 2\n") {
		t.Errorf("want two dials in\n%s", scraped)
	}

	b.call("kill", bundleID, "USR1")
	events.wantLastEventOfIdle()
	check(t, exporter.Process.Signal(syscall.SIGTERM))
	check(t, exporter.Wait())
}

func TestContainerWaitsForNoReader(t *testing.T) {
	const connections, queue = 300, 4096
	b := startIdle(t, connections)
	o := b.observed()
	overflowAQueue := func() {
		for range 2 * queue / (2 * connections) {
			o.ctl("link-up")
		}
	}

	vanished := o.follow()
	check(t, vanished.cmd.Process.Kill())
	overflowAQueue()
	if dropped := o.metric("events_dropped_total"); dropped != 0 {
		t.Fatalf("a reader that has gone still has a queue, which lost %d events", dropped)
	}

	slow := o.follow()
	overflowAQueue()
	o.ctl("moved")
	missed := 0
	for e := (event{}); e.Event != "local_move"; missed += e.Missed {
		check(t, slow.lines.Decode(&e))
	}
	if dropped := o.metric("events_dropped_total"); missed == 0 || missed != dropped {
		t.Errorf("the reader was told of %d missed events, and %d were dropped", missed, dropped)
	}

	overflowAQueue()
	b.call("kill", bundleID, "USR1")
	b.call("wait", bundleID)
	slow.rest()
}

func TestCheckpointAndRestoreWithAReader(t *testing.T) {
	b := startIdle(t, 1)
	o, image := b.observed(), t.TempDir()
	events := o.follow()
	b.call("checkpoint", "--leave-running", "--image-path", t.TempDir(), bundleID)
	o.ctl("moved")
	events.await("local_move")
	b.call("checkpoint", "--image-path", image, bundleID)
	events.rest()

	b.call("delete", "--force", bundleID)
	b.launch("restore", "--image-path", image)
	events = o.follow()
	if open, dials := o.metric("connections"), o.metric("connections_dialed_total"); open != 2 || dials != 1 {
		t.Errorf("%d connections and %d dials, want 2 and 1", open, dials)
	}
	b.call("kill", bundleID, "USR1")
	events.wantLastEventOfIdle()
}
