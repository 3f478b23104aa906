//go:build integration

package integration

import (
	"cmp"
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	specs "github.com/opencontainers/runtime-spec/specs-go"
	"golang.org/x/sys/unix"

	"github.com/uto-stack/uto-stack/fork/bridge"
)

// bundle is an OCI container that sees the host's files and has only loopback.
// It is for tests of uto-runsc itself, as a container engine would call it.
type bundle struct {
	*host
	dir string
	// program is the runtime, and flags are its flags.
	program string
	flags   []string
}

const bundleID = "test"

// newBundle takes the runtime's settings and the container's.
func newBundle(t *testing.T, runtime, annotation string, args ...string) *bundle {
	t.Helper()
	b := &bundle{host: newHost(t), dir: t.TempDir(), program: runscBinary(t)}
	b.flags = []string{"--root=" + b.dir, "--network=none", "--overlay2=none", "--ignore-cgroups", "--uto-stack=" + runtime}
	here, err := os.Getwd()
	check(t, err)
	admin := []string{"CAP_NET_ADMIN", "CAP_SYS_ADMIN", "CAP_DAC_OVERRIDE"}
	spec, err := json.Marshal(specs.Spec{
		Version:     specs.Version,
		Root:        &specs.Root{Path: "/", Readonly: true},
		Annotations: map[string]string{"dev.uto-stack.tcp": annotation},
		Process: &specs.Process{
			Args:         args,
			Cwd:          here,
			Env:          []string{"PATH=" + os.Getenv("PATH"), "PYTHONPATH=../examples/python"},
			Capabilities: &specs.LinuxCapabilities{Bounding: admin, Effective: admin, Permitted: admin},
		},
	})
	check(t, err)
	check(t, os.WriteFile(filepath.Join(b.dir, "config.json"), spec, 0o600))
	t.Cleanup(func() {
		_ = b.runtime("delete", "--force", bundleID).Run()
		// The newer gVisor keeps an empty namespace mounted in its state directory, for the next container.
		_ = unix.Unmount(filepath.Join(b.dir, "null-netns"), unix.MNT_DETACH)
	})
	return b
}

// pythonBundle passes over any launcher, which is slow in a sandbox.
func pythonBundle(t *testing.T, runtime, annotation string, args ...string) *bundle {
	t.Helper()
	python := strings.TrimSpace(newHost(t).Run("python3", "-c", "import sys; print(sys.executable)"))
	return newBundle(t, runtime, annotation, append([]string{python}, args...)...)
}

func (b *bundle) runtime(args ...string) *exec.Cmd {
	cmd := b.Command(b.program, append(b.flags, args...)...)
	cmd.Dir = b.dir
	return cmd
}

// call runs a command of the runtime that must succeed, and returns its output.
func (b *bundle) call(args ...string) string {
	b.t.Helper()
	return b.Run(b.program, append(b.flags, args...)...)
}

// output runs the container to its end.
func (b *bundle) output() string {
	b.t.Helper()
	return b.call("run", "--bundle", b.dir, bundleID)
}

// launch detaches from "run" or "restore", and returns a reader of the output.
func (b *bundle) launch(args ...string) (printed func() string) {
	b.t.Helper()
	log, err := os.CreateTemp(b.t.TempDir(), "")
	check(b.t, err)
	defer log.Close()
	printed = func() string { text, _ := os.ReadFile(log.Name()); return string(text) }
	b.t.Cleanup(func() {
		if b.t.Failed() {
			b.t.Logf("%s printed:\n%s", args[0], printed())
		}
	})
	cmd := b.runtime(append(args, "--detach", bundleID)...)
	cmd.Stdout, cmd.Stderr = log, log
	b.Must(cmd.Run)
	return printed
}

// ends returns both ends of the container's one connection, the client's first.
// The server is the one that advertises more.
func (b *bundle) ends() (client, server bridge.Info) {
	b.t.Helper()
	var infos []bridge.Info
	check(b.t, json.Unmarshal([]byte(b.call("uto", "conns", bundleID)), &infos))
	if len(infos) != 2 {
		b.t.Fatalf("connections = %+v, want two ends", infos)
	}
	if infos[0].UTO.Advertised > infos[1].UTO.Advertised {
		return infos[1], infos[0]
	}
	return infos[0], infos[1]
}

// startTransfer runs testdata/transfer.py until it is sending.
func startTransfer(t *testing.T, runtime, annotation string) *bundle {
	t.Helper()
	b := pythonBundle(t, runtime, annotation, "testdata/transfer.py")
	b.program = cmp.Or(*savingRunsc, b.program)
	printed := b.launch("run")
	eventually(t, "the transfer has begun", func() bool { return strings.Contains(printed(), "sending") })
	return b
}
