//go:build integration

package integration

import (
	"encoding/json"
	"fmt"
	"io"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"time"
)

// downloadSize is more than all the buffers between the server and the test
// hold, so the server is still sending when the test stops reading.
const downloadSize = 48 << 20

func TestDockerRuntime(t *testing.T) {
	parallelWithEngine(t)
	sandbox := func(settings string) dockerRuntime {
		return dockerRuntime{Path: runscBinary(t), Args: []string{"--uto-stack=" + settings}}
	}
	e := newEngine(t, map[string]dockerRuntime{
		"uto-runsc":       sandbox("uto=1h,lmdr"),
		"uto-runsc-brief": sandbox(fmt.Sprintf("uto=%v,uto-min=1s,lmdr", serverTimeout)),
		"uto-runsc-plain": sandbox("plain"),
	}, "runc")
	check(t, os.Mkdir(e.path("www"), 0o755))
	writeDownload(t, e.path("www/file"))

	t.Run("a namespace that others use is refused", func(t *testing.T) { testSharedNamespaces(e.in(t)) })
	t.Run("names resolve", func(t *testing.T) { testNames(e.in(t)) })

	t.Run("a download outlives a cut", func(t *testing.T) {
		t.Parallel()
		d := startContainerDownload(e.in(t), 1, "uto-runsc")
		if got := d.established(d.server).UTO; got.Remote != 3600 || got.Effective != 3600 {
			t.Errorf("the server has %+v, want the client's 3600 s in force", got)
		}
		d.cutAndRestore()
		id := strings.TrimSpace(d.docker("inspect", "--format", "{{.Id}}", d.curl))
		d.Output(d.beside(binary, "ctl", "moved", "--container", id[:12]))
		eventually(t, "the server hears of the move", func() bool { return d.established(d.server).LMDR.RemoteMoves == 1 })
		check(t, d.wait())
		d.body.wantAll(t)
	})

	t.Run("a download is lost in a cut without the extensions", func(t *testing.T) {
		t.Parallel()
		d := startContainerDownload(e.in(t), 2, "uto-runsc-plain")
		if got := d.established(d.server).UTO; got.Remote != 0 || got.Effective != serverTimeout.Seconds() {
			t.Errorf("the server has %+v, want its own %v in force", got, serverTimeout)
		}
		d.cutAndRestore()
		// 56 is curl's status for a failure to receive.
		if err := d.wait(); err == nil || !strings.Contains(err.Error(), "curl: (56)") || d.body.received == downloadSize {
			t.Errorf("curl ended with %v after %d bytes, want a broken connection", err, d.body.received)
		}
	})

	// Through containerd, as Docker Engine has annotations only from version 24.
	t.Run("an annotation sets one container", func(t *testing.T) {
		t.Parallel()
		e := e.in(t)
		script := fmt.Sprintf("#!/bin/sh\nexec %s --network=none --uto-stack=uto=1h \"$@\"\n", runscBinary(t))
		check(t, os.WriteFile(e.path("runtime"), []byte(script), 0o700))
		ctr := func(args ...string) *exec.Cmd {
			return e.beside(append([]string{"ctr", "--address", "/run/docker/containerd/containerd.sock"}, args...)...)
		}
		// Even a failed start leaves a task, and the daemon stops only its own.
		defer e.Output(ctr("task", "delete", "--force", "annotated"))
		e.Output(ctr("run", "--detach", "--null-io", "--cgroup", "", "--runc-binary", e.path("runtime"), "--runc-root", e.path("roots"),
			"--env", "PATH=/bin", "--annotation", "dev.uto-stack.tcp=uto=30m,lmdr", "--rootfs", e.path("base"), "annotated",
			"sh", "-c", "httpd -p 80 && sleep 60 | nc 127.0.0.1 80"))
		if got := e.established("annotated", "--root", e.path("roots/default")); got.UTO.Remote != 1800 || !got.LMDR.Negotiated {
			t.Errorf("the container has %+v, want 1800 s and LMDR", got)
		}
	})
}

func writeDownload(t *testing.T, path string) {
	t.Helper()
	file, err := os.Create(path)
	check(t, err)
	_, err = io.Copy(file, payload(downloadSize))
	check(t, err)
	check(t, file.Close())
}

// established waits for a container to have an open connection, and returns it.
func (e *engine) established(container string, flags ...string) (found conn) {
	e.t.Helper()
	eventually(e.t, container+" has a connection", func() bool {
		var conns []conn
		args := append([]string{binary, "ctl", "conns", "--json", "--container", container}, flags...)
		check(e.t, json.Unmarshal([]byte(e.Output(e.beside(args...))), &conns))
		i := slices.IndexFunc(conns, func(c conn) bool { return c.State == "ESTABLISHED" })
		if i >= 0 {
			found = conns[i]
		}
		return i >= 0
	})
	return found
}

// containerDownload is the machine's curl fetching the payload from its Python,
// each in a container, on an internal network. It stalls until wait is called.
type containerDownload struct {
	*engine
	bridge, server, curl string
	body                 *verifier
	// wait reads the rest, and returns how curl ended.
	wait func() error
}

func startContainerDownload(e *engine, n int, clientRuntime string) *containerDownload {
	t := e.t
	t.Helper()
	d := &containerDownload{
		engine: e, body: newVerifier(downloadSize),
		bridge: fmt.Sprint("cable", n), server: fmt.Sprint("server", n), curl: fmt.Sprint("curl", n),
	}
	address := fmt.Sprintf("10.78.%d.10", n)
	e.docker("network", "create", "--internal", "--subnet", fmt.Sprintf("10.78.%d.0/24", n),
		"--opt", "com.docker.network.bridge.name="+d.bridge, d.bridge)
	run := "run --log-driver none --volume /usr:/usr:ro --network " + d.bridge
	e.docker(strings.Fields(fmt.Sprintf("%s --name %s --runtime uto-runsc-brief --detach --ip %s --volume %s:/www:ro "+
		"base python3 -m http.server --directory /www 80", run, d.server, address, e.path("www")))...)

	// Without keep-alive, a client that only listens never learns that the server is gone.
	curl := e.client("docker", strings.Fields(fmt.Sprintf("%s --name %s --runtime %s --add-host server:%s "+
		"base curl -sS --retry 30 --retry-delay 1 --retry-connrefused --keepalive-time 2 http://server/file", run, d.curl, clientRuntime, address))...)
	var stderr strings.Builder
	curl.Stderr = &stderr
	stdout, err := curl.StdoutPipe()
	check(t, err)
	check(t, curl.Start())
	d.wait = func() error {
		_, err := io.Copy(d.body, stdout)
		check(t, err)
		if err := curl.Wait(); err != nil {
			return fmt.Errorf("%w: %s", err, &stderr)
		}
		return nil
	}
	if _, err := io.CopyN(d.body, stdout, 1<<20); err != nil {
		t.Fatalf("the download did not start: %v: %v", err, d.wait())
	}
	return d
}

func (d *containerDownload) cutAndRestore() {
	d.t.Helper()
	d.IP("link set %s down", d.bridge)
	time.Sleep(2 * serverTimeout)
	d.IP("link set %s up", d.bridge)
}
