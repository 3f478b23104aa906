//go:build integration

package integration

import (
	"bufio"
	"io"
	"os/exec"
	"strings"
	"testing"
	"time"
)

// serverTimeout is how long the servers in containers wait, left to themselves.
const serverTimeout = 3 * time.Second

func TestDockerImage(t *testing.T) {
	lender, env := lendingRuntime(t)
	e := newEngine(t, map[string]dockerRuntime{"lender": lender}, "lender")
	e.docker("import", "--change", "ENV "+env, e.path("base.tar"), "builder")
	checkout := copyOfCheckout(t)
	runIn(t, checkout, []string{"GIT_CONFIG_GLOBAL=/dev/null", "GIT_CONFIG_NOSYSTEM=1"}, "sh", "-ec", `
		chmod -R +x examples/compose
		git init
		git config user.name test
		git config user.email test@example.com
		git commit --allow-empty -m Release
		git tag -m Release v1.2.3-test`)
	e.Output(e.clientWithin(buildPatience, "docker", "build", "--tag", "uto-stack",
		"--build-arg", "BUILDER_IMAGE=builder", "--build-arg", "GOPROXY=off", checkout))
	parallelWithEngine(t) // after the build, which would slow the other tests

	t.Run("runs patched, with nothing else in it", func(t *testing.T) {
		for command, want := range map[string][]string{"version": {"uto-stack v1.2.3-test ", "(patched)"}, "demo": {"LMDR"}} {
			wantText(t, command, e.in(t).docker("run", "--rm", "--network", "none", "--read-only", "uto-stack", command), want...)
		}
	})

	t.Run("holds the licences", func(t *testing.T) {
		e := e.in(t)
		e.docker("create", "--name", "files", "--network", "none", "uto-stack")
		e.docker("export", "--output", e.path("files.tar"), "files")
		files := e.Run("tar", "-tf", e.path("files.tar"))
		for _, name := range []string{"LICENSE", "NOTICE", "third-party/go/LICENSE", "third-party/gvisor.dev/gvisor/LICENSE"} {
			if !strings.Contains(files, "usr/share/doc/uto-stack/"+name+"\n") {
				t.Errorf("%s is not among\n%s", name, files)
			}
		}
	})

	// One after the other, as they use the same subnet.
	t.Run("the Compose example outlives a cut", func(t *testing.T) {
		if log, err := composeThroughCut(e.in(t), checkout, ""); err != nil || !strings.Contains(log, "all 10 lines arrived") {
			t.Errorf("it ended with %v\n%s", err, log)
		}
	})
	t.Run("the Compose example fails without the option", func(t *testing.T) {
		if log, err := composeThroughCut(e.in(t), checkout, "0"); err == nil || !strings.Contains(log, "the download is lost") {
			t.Errorf("it ended with %v\n%s", err, log)
		}
	})
}

// composeThroughCut follows the example's instructions. It returns what the
// example printed after the first line of the download, and how it ended.
func composeThroughCut(e *engine, checkout, clientUTO string) (string, error) {
	t := e.t
	compose := func(args string) *exec.Cmd {
		cmd := e.client("docker-compose", strings.Fields(args)...)
		cmd.Dir = checkout + "/examples/compose"
		cmd.Env = append(cmd.Env, "BUILDER_IMAGE=builder", "BASE_IMAGE=base", "GOPROXY=off", "DOWNLOAD_LINES=10", "CLIENT_UTO="+clientUTO)
		return cmd
	}
	up := compose("up --no-color --exit-code-from client")
	stdout, err := up.StdoutPipe()
	check(t, err)
	up.Stderr = up.Stdout
	check(t, up.Start())
	defer e.Output(compose("down"))

	log := bufio.NewReader(stdout)
	for before := ""; !strings.HasSuffix(before, "| 1\n"); {
		line, err := log.ReadString('\n')
		before += line
		if err != nil {
			t.Fatalf("it ended with %v before the download began\n%s", up.Wait(), before)
		}
	}
	e.Output(compose("exec -T client /client/cable cut"))
	time.Sleep(2 * serverTimeout)
	e.Output(compose("exec -T client /client/cable restore"))
	rest, err := io.ReadAll(log)
	check(t, err)
	return string(rest), up.Wait()
}
