//go:build integration

package integration

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/uto-stack/uto-stack/internal/checks/rig"
)

// process is a running "uto-stack serve".
type process struct {
	*rig.Process
	host    *host
	control string
	// stop ends it by SIGTERM, and checks that it exits with success.
	stop func()
}

// serve starts the command and waits until it is ready. Files become
// descriptors 3 and up.
func (h *host) serve(flags string, files ...*os.File) *process {
	h.t.Helper()
	return h.serveIn(tempDirIn(h.t, filepath.Dir(binary)), h.Command, flags, files...)
}

// serveIn keeps the control socket in dir, and has command prepare the process.
func (h *host) serveIn(dir string, command func(string, ...string) *exec.Cmd, flags string, files ...*os.File) *process {
	t := h.t
	t.Helper()
	p := &process{host: h, control: filepath.Join(dir, "control")}
	cmd := command(binary, append([]string{"serve", "--control", p.control}, strings.Fields(flags)...)...)
	cmd.ExtraFiles = files
	p.Process = h.Start(cmd).Await("uto-stack: ready")
	p.stop = sync.OnceFunc(func() {
		if err := p.Stop(); err != nil {
			t.Errorf("serve ended with %v", err)
		}
	})
	t.Cleanup(p.stop)
	return p
}

func (p *process) ctl(args ...string) string {
	p.host.t.Helper()
	return p.host.Run(binary, append([]string{"ctl", "--control", p.control}, args...)...)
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
func tempDirIn(t testing.TB, parent string) string {
	t.Helper()
	dir, err := os.MkdirTemp(parent, "uto") //nolint:usetesting // see above
	check(t, err)
	t.Cleanup(func() { check(t, os.RemoveAll(dir)) })
	return dir
}
