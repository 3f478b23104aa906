package main

import (
	"context"
	"encoding/json"
	"io"
	"net/http"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/uto-stack/uto-stack/internal/checks/must"
)

// followEvents starts "ctl events", and returns once it has printed an event.
func followEvents(t *testing.T, socket string) (*exec.Cmd, *os.File, *json.Decoder) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	cmd := exec.CommandContext(ctx, must.Get(os.Executable()), "ctl", "events", "--control", socket)
	cmd.Env = append(os.Environ(), asCommand+"=1")
	out := must.Get(cmd.StdoutPipe()).(*os.File)
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { cancel(); _ = cmd.Wait() })
	lines, first := json.NewDecoder(out), make(chan error, 1)
	go func() { first <- lines.Decode(new(any)) }()
	for {
		invoke("ctl", "link-up", "--control", socket)
		select {
		case err := <-first:
			if err != nil {
				t.Fatal(err)
			}
			return cmd, out, lines
		case <-time.After(50 * time.Millisecond):
		}
	}
}

func TestCtlEventsStreamsUntilServeStops(t *testing.T) {
	tn := newTunnel(t)
	tn.connect(t)
	cmd, _, lines := followEvents(t, "far")
	invoke("ctl", "moved", "--control", "near")
	var e struct{ Event, Local string }
	for e.Event != "remote_move" {
		if err := lines.Decode(&e); err != nil {
			t.Fatalf("no remote move before %v", err)
		}
	}
	if e.Local != "10.77.0.2:9000" {
		t.Errorf("the move is that of %s", e.Local)
	}
	_ = tn.far.Process.Signal(syscall.SIGTERM)
	if serve, ctl := tn.far.Wait(), cmd.Wait(); serve != nil || ctl != nil {
		t.Errorf("serve ended with %v, and ctl with %v", serve, ctl)
	}
}

func TestCtlEventsEndsWithItsReader(t *testing.T) {
	newTunnel(t).connect(t)
	cmd, out, _ := followEvents(t, "near")
	_ = out.Close()
	if err := cmd.Wait(); err != nil {
		t.Errorf("ctl ended with %v", err)
	}
}

func scrape(t *testing.T, address string) string {
	t.Helper()
	response, err := http.Get("http://" + address + "/metrics")
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = response.Body.Close() }()
	return string(must.Get(io.ReadAll(response.Body)))
}

func TestMetricsOutliveTheConnection(t *testing.T) {
	tn := newTunnel(t, "--metrics 0")
	client, server := tn.connect(t)
	wantMetrics := func(lines ...string) {
		t.Helper()
		got := scrape(t, tn.metrics)
		for _, line := range lines {
			if !strings.Contains(got, "\n"+line+"\n") {
				t.Errorf("no %q in:\n%s", line, got)
			}
		}
	}
	wantMetrics("uto_stack_connections 1", "uto_stack_local_move_total 0", "# TYPE uto_stack_retransmits_total counter")
	invoke("ctl", "moved", "--control", "near")
	_, _ = server.SetLinger(0), server.Close()
	must.EndInReset(t, client)
	wantMetrics("uto_stack_connections 0", "uto_stack_connections_dialed_total 1", "uto_stack_local_move_total 1",
		"uto_stack_peer_uto_changed_total 1", "uto_stack_events_dropped_total 0")
	if !strings.HasPrefix(tn.metrics, "127.0.0.1:") {
		t.Errorf("the metrics are on %s, want loopback", tn.metrics)
	}
}

func TestCtlMetricsPrintsWhatServeServes(t *testing.T) {
	tn := newTunnel(t, "--metrics 0")
	want := scrape(t, tn.metrics)
	if got, stderr, _ := invoke("ctl", "metrics", "--control", "near"); got != want {
		t.Errorf("got\n%s%swant\n%s", got, stderr, want)
	}
	wantOneLine(t, "ctl metrics --control near --listen "+tn.metrics, exitFailure, "choose another port")
	wantOneLine(t, "ctl metrics --control none --listen 0", exitFailure, "no answer on control socket")
	wantOneLine(t, "ctl metrics --control near --listen web", exitUsage, "[HOST:]PORT")
}
