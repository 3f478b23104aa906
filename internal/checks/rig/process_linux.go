package rig

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// Command prepares a process that lasts a minute at most, and cannot outlive the test.
func (h *Host) Command(name string, args ...string) *exec.Cmd {
	ctx, cancel := context.WithTimeout(context.Background(), 2*Patience)
	h.t.Cleanup(cancel)
	cmd := exec.CommandContext(ctx, name, args...)
	cmd.SysProcAttr = &unix.SysProcAttr{Pdeathsig: unix.SIGKILL}
	return cmd
}

// Finish runs cmd to its end, and returns its standard error.
func (h *Host) Finish(cmd *exec.Cmd) (string, error) {
	h.t.Helper()
	var stderr strings.Builder
	cmd.Stderr = &stderr
	h.Must(cmd.Start)
	err := cmd.Wait()
	return stderr.String(), err
}

// Output runs a command that must succeed, and returns its standard output.
func (h *Host) Output(cmd *exec.Cmd) string {
	h.t.Helper()
	var stdout strings.Builder
	cmd.Stdout = &stdout
	if stderr, err := h.Finish(cmd); err != nil {
		h.t.Fatalf("%v: %v\n%s%s", cmd, err, stderr, &stdout)
	}
	return stdout.String()
}

// Run is [Host.Output] of a [Host.Command].
func (h *Host) Run(name string, args ...string) string {
	h.t.Helper()
	return h.Output(h.Command(name, args...))
}

// Process runs beside its test. A test that fails shows the process's log.
type Process struct {
	*os.Process
	t         T
	name, log string
	exited    chan struct{}
	err       error
}

// Start starts cmd, with no time limit, and stops it when the test ends.
// Its log takes standard error, and standard output unless that is set.
func (h *Host) Start(cmd *exec.Cmd) *Process {
	h.t.Helper()
	p := &Process{t: h.t, name: cmd.String(), log: filepath.Join(h.t.TempDir(), "log"), exited: make(chan struct{})}
	log, err := os.Create(p.log)
	Check(h.t, err)
	defer func() { _ = log.Close() }()
	cmd.Stderr = log
	cmd.Cancel = nil // A parallel subtest may wait minutes for its turn.
	if cmd.Stdout == nil {
		cmd.Stdout = log
	}
	if cmd.SysProcAttr == nil {
		cmd.SysProcAttr = &unix.SysProcAttr{Pdeathsig: unix.SIGKILL}
	}
	h.Must(cmd.Start)
	p.Process = cmd.Process
	go func() {
		p.err = cmd.Wait()
		close(p.exited)
	}()
	h.t.Cleanup(func() {
		_ = p.Stop()
		if h.t.Failed() {
			h.t.Logf("%s\n%s", p.name, p.Log())
		}
	})
	return p
}

// StartPiped is like [Host.Start], and returns the standard output too.
func (h *Host) StartPiped(cmd *exec.Cmd) (*Process, *os.File) {
	h.t.Helper()
	ours, theirs, err := os.Pipe()
	Check(h.t, err)
	defer func() { _ = theirs.Close() }()
	h.t.Cleanup(func() { _ = ours.Close() })
	cmd.Stdout = theirs
	return h.Start(cmd), ours
}

// Log returns what the process has logged so far.
func (p *Process) Log() string {
	text, _ := os.ReadFile(p.log)
	return string(text)
}

// Await waits until the log holds the text. It allows for a start that takes much work.
func (p *Process) Await(text string) *Process {
	p.t.Helper()
	within(p.t, 4*Patience, fmt.Sprintf("%s logs %q", p.name, text), func() bool {
		select {
		case <-p.exited:
			return true
		default:
			return strings.Contains(p.Log(), text)
		}
	})
	if !strings.Contains(p.Log(), text) {
		p.t.Fatalf("%s ended with %v, and never logged %q", p.name, p.err, text)
	}
	return p
}

// Wait returns how the process ended. One that does not end soon is killed.
func (p *Process) Wait() error {
	defer time.AfterFunc(Patience, func() { _ = p.Kill() }).Stop()
	<-p.exited
	return p.err
}

// Stop sends SIGTERM, so that a sandbox removes its files, and returns how the process ended.
func (p *Process) Stop() error {
	_ = p.Signal(unix.SIGTERM)
	return p.Wait()
}
