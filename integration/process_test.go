//go:build integration

package integration

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"
)

// process is a running "uto-stack serve".
type process struct {
	host    *host
	control string
	// stop ends it by SIGTERM, and checks that it exits with success.
	stop func()
}

// serve starts the command and waits until it is ready. Files become
// descriptors 3 and up.
func (h *host) serve(flags string, files ...*os.File) *process {
	h.t.Helper()
	return h.serveIn(tempDirIn(h.t, filepath.Dir(binary)), h.command, flags, files...)
}

// serveIn keeps the log and the control socket in dir, and has command prepare the process.
func (h *host) serveIn(dir string, command func(string, ...string) *exec.Cmd, flags string, files ...*os.File) *process {
	t := h.t
	t.Helper()
	log, err := os.Create(filepath.Join(dir, "log"))
	check(t, err)
	defer func() { _ = log.Close() }()
	logged := func() string { text, _ := os.ReadFile(log.Name()); return string(text) }

	p := &process{host: h, control: filepath.Join(dir, "control")}
	cmd := command(binary, append([]string{"serve", "--control", p.control}, strings.Fields(flags)...)...)
	cmd.ExtraFiles, cmd.Stderr = files, log
	check(t, h.do(cmd.Start))
	exited := make(chan error, 1)
	go func() { exited <- cmd.Wait() }()
	p.stop = sync.OnceFunc(func() {
		_ = cmd.Process.Signal(syscall.SIGTERM)
		select {
		case err := <-exited:
			if err != nil {
				t.Errorf("serve ended with %v", err)
			}
		case <-time.After(patience):
			t.Error("serve ignored SIGTERM")
		}
	})
	t.Cleanup(func() {
		if p.stop(); t.Failed() {
			t.Logf("serve %s\n%s", flags, logged())
		}
	})
	eventually(t, "serve is ready", func() bool { return len(exited) > 0 || strings.Contains(logged(), "uto-stack: ready") })
	if len(exited) > 0 {
		t.Fatal("serve did not start")
	}
	return p
}

func (p *process) ctl(args ...string) string {
	p.host.t.Helper()
	return p.host.run(binary, append([]string{"ctl", "--control", p.control}, args...)...)
}

// conn is the part of "ctl conns --json" that the tests read.
type conn struct {
	State, Remote string
	RTO           float64 `json:"rto_ms"`
	Timeouts      int
	UTO           struct {
		Remote    float64 `json:"remote_s"`
		Effective float64 `json:"effective_s"`
	}
	LMDR struct {
		Negotiated  bool
		LocalMoves  int `json:"local_moves"`
		RemoteMoves int `json:"remote_moves"`
	}
}

func (p *process) conns() (conns []conn) {
	p.host.t.Helper()
	check(p.host.t, json.Unmarshal([]byte(p.ctl("conns", "--json")), &conns))
	return conns
}

func (p *process) onlyConn() conn {
	t := p.host.t
	t.Helper()
	conns := p.conns()
	if len(conns) != 1 {
		t.Fatalf("connections = %+v, want one", conns)
	}
	return conns[0]
}

// tempDirIn is t.TempDir in a chosen place, with a name short enough for a socket.
func tempDirIn(t *testing.T, parent string) string {
	t.Helper()
	dir, err := os.MkdirTemp(parent, "uto") //nolint:usetesting // see above
	check(t, err)
	t.Cleanup(func() { check(t, os.RemoveAll(dir)) })
	return dir
}
