//go:build integration

package integration

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// buildPatience bounds an image's build, which may find Go's cache cold.
const buildPatience = 10 * time.Minute

// engine is a Docker daemon, or a containerd, of the test's own. Its network and mount
// namespaces keep its bridges, rules and mounts from the machine.
type engine struct {
	*host
	dir string
	pid int
}

type dockerRuntime struct {
	Path string   `json:"path"`
	Args []string `json:"runtimeArgs,omitempty"`
}

// busyEngines has room for two. More of them starve each other on a small machine.
var busyEngines = make(chan struct{}, 2)

// parallelWithEngine is t.Parallel for a test that starts containers.
func parallelWithEngine(t *testing.T) {
	t.Helper()
	t.Parallel()
	busyEngines <- struct{}{}
	t.Cleanup(func() { <-busyEngines })
}

// newEngine starts the daemon, with a BusyBox image named "base".
func newEngine(t *testing.T, runtimes map[string]dockerRuntime, defaultRuntime string) *engine {
	t.Helper()
	dir := tempDirIn(t, "")
	e := &engine{host: newHost(t), dir: dir}
	config, err := json.Marshal(map[string]any{
		"hosts": []string{e.address()}, "data-root": e.path("data"), "pidfile": e.path("pid"),
		"bridge": "none", "shutdown-timeout": 1, "runtimes": runtimes, "default-runtime": defaultRuntime,
	})
	check(t, err)
	check(t, os.WriteFile(e.path("daemon.json"), config, 0o600))

	// Finding no containerd in /run, the daemon starts and stops one of its own.
	e.startDaemon(unix.SysProcAttr{}, `[ ! -d /etc/docker ] || mount -t tmpfs none /etc/docker
		exec dockerd --config-file "$0"`, e.path("daemon.json"))
	eventually(t, "dockerd answers", func() bool { return e.client("docker", "version").Run() == nil })
	e.writeBase()
	e.docker("import", e.path("base.tar"), "base")
	return e
}

// startDaemon runs a script, which has an empty /run, until the test ends.
func (e *engine) startDaemon(attributes unix.SysProcAttr, script string, args ...string) {
	t := e.t
	t.Helper()
	cmd := exec.Command("sh", append([]string{"-ec", "mount -t tmpfs none /run\n" + script}, args...)...)
	attributes.Unshareflags, attributes.Pdeathsig = unix.CLONE_NEWNS, unix.SIGTERM
	cmd.SysProcAttr = &attributes
	daemon := e.Start(cmd)
	e.pid = daemon.Pid
	t.Cleanup(func() {
		if err := daemon.Stop(); err != nil {
			t.Errorf("the daemon ended with %v", err)
		}
	})
}

// writeBase makes a root file system of BusyBox, as the directory "base" and as "base.tar".
func (e *engine) writeBase() {
	e.t.Helper()
	e.Run("sh", "-ec", `
		mkdir -p "$0/usr/bin" "$0/tmp"
		cd "$0"
		ln -s usr/bin usr/lib usr/lib64 .
		cp "$(command -v busybox)" usr/bin
		chroot . /bin/busybox --install -s /bin
		tar -cf ../base.tar .`, e.path("base"))
}

// in returns the same daemon, for a subtest.
func (e *engine) in(t *testing.T) *engine {
	return &engine{host: &host{e.In(t), t}, dir: e.dir, pid: e.pid}
}

func (e *engine) path(name string) string { return filepath.Join(e.dir, name) }

func (e *engine) address() string { return "unix://" + e.path("docker.sock") }

// client prepares a command that knows no other daemon, and none of the
// user's Docker settings.
func (e *engine) client(name string, args ...string) *exec.Cmd {
	return e.clientWithin(2*patience, name, args...)
}

func (e *engine) clientWithin(limit time.Duration, name string, args ...string) *exec.Cmd {
	ctx, cancel := context.WithTimeout(context.Background(), limit)
	e.t.Cleanup(cancel)
	cmd := exec.CommandContext(ctx, name, args...)
	cmd.Env = []string{"PATH=" + os.Getenv("PATH"), "HOME=" + e.dir, "DOCKER_HOST=" + e.address()}
	cmd.WaitDelay = time.Second
	return cmd
}

// beside prepares a client that sees the daemon's /run, where runtimes keep their state.
func (e *engine) beside(args ...string) *exec.Cmd {
	return e.client("nsenter", append([]string{"--mount", "--target", strconv.Itoa(e.pid)}, args...)...)
}

func (e *engine) docker(args ...string) string {
	e.t.Helper()
	return e.Output(e.client("docker", args...))
}

// lenderMark, in an image's environment, asks lendingRuntime for its mounts.
const lenderMark = "BORROWS_GO=1"

// lendingRuntime is runc, except that it lends marked images the machine's
// tools and Go's caches. A build so needs no network and compiles little, and
// "docker build" has no flag for that. It returns the marked image's settings.
func lendingRuntime(t *testing.T) (runtime dockerRuntime, env string) {
	t.Helper()
	out, err := goCommand("off", "env", "GOROOT", "GOMODCACHE", "GOCACHE")
	check(t, err)
	dirs := strings.Split(out, "\n")
	var mounts string
	for _, m := range [][3]string{
		{"/usr", "/usr", "ro"}, {dirs[0], "/go/root", "ro"}, {dirs[1], "/go/mod", "ro"}, {dirs[2], "/go/cache", "rw"},
	} {
		mounts += fmt.Sprintf(`{"type":"bind","source":%q,"destination":%q,"options":["rbind",%q]},`, m[0], m[1], m[2])
	}
	// The working directory is the container's bundle.
	script := fmt.Sprintf(`#!/bin/sh
case " $* " in *" create "*) sed -i '/%s/s|"mounts":\[|&%s|' config.json ;; esac
exec runc "$@"
`, lenderMark, mounts)
	runtime.Path = filepath.Join(t.TempDir(), "runc")
	check(t, os.WriteFile(runtime.Path, []byte(script), 0o700))
	return runtime, lenderMark + " PATH=/go/root/bin:/usr/bin GOMODCACHE=/go/mod GOCACHE=/go/cache"
}
