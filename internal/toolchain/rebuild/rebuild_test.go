//go:build unix

package rebuild

import (
	"crypto/rand"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/uto-stack/uto-stack/internal/cache"
	"github.com/uto-stack/uto-stack/internal/checks/cachetest"
	"github.com/uto-stack/uto-stack/internal/checks/must"
	"github.com/uto-stack/uto-stack/internal/gotool"
)

const probePackage = "./testdata/probe"

// probeFlags leave the path of this package alone in the probe, which finds its source by it.
// With -trimpath=false, all of gVisor would be compiled once more. The flag is different in each
// run, or Go's cache would supply the path of another checkout.
var probeFlags = []string{"-trimpath", "-gcflags=" + packagePath + "=-trimpath=/" + rand.Text(), "-tags=probe"}

// buildProbe links the probe with unpatched gVisor, as a plain go build does.
func buildProbe(t *testing.T, flags ...string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "probe")
	_, err := gotool.Run(t.Context(), ".", nil,
		slices.Concat([]string{"build", "-buildvcs=false", "-o", path}, probeFlags, flags, []string{probePackage})...)
	must.Succeed(t, err)
	return path
}

type outcome struct {
	status         int
	report, stderr string
}

func runProbe(t *testing.T, probe string, env []string) outcome {
	t.Helper()
	report, err := os.Create(filepath.Join(t.TempDir(), "report"))
	must.Succeed(t, err)
	defer report.Close()

	var stderr strings.Builder
	cmd := exec.CommandContext(t.Context(), probe, "two words", "", "-x")
	cmd.Dir, cmd.Env = t.TempDir(), env
	cmd.Stdin, cmd.Stderr, cmd.ExtraFiles = strings.NewReader("input"), &stderr, []*os.File{report}
	if err := cmd.Run(); cmd.ProcessState == nil {
		t.Fatal(err)
	}
	text, err := os.ReadFile(report.Name())
	must.Succeed(t, err)
	return outcome{cmd.ProcessState.ExitCode(), string(text), stderr.String()}
}

func (o outcome) wantRefusal(t *testing.T, cause string) {
	t.Helper()
	if o.status != 1 || o.report != "" || !strings.Contains(o.stderr, cause) {
		t.Errorf("got status %d and stderr %q, want status 1 and %q", o.status, o.stderr, cause)
	}
}

func TestCommandRebuildsOnceAndKeepsWhatItWasGiven(t *testing.T) {
	t.Parallel()
	probe := buildProbe(t)
	cacheDir := cachetest.PrivateDir(t)
	env := slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, cache.Env+"=") || strings.HasPrefix(v, "PATH=") })
	withoutGo := slices.Concat(env, []string{cache.Env + "=" + cacheDir})
	withGo := slices.Concat(withoutGo, []string{"PATH=" + os.Getenv("PATH")})
	wantPatchedRun := func(env []string, notice string) {
		t.Helper()
		got := runProbe(t, probe, env)
		if got.status != 7 || !strings.Contains(got.stderr, notice) || strings.Count(got.stderr, "\n") != 1 {
			t.Fatalf("got status %d and stderr %q, want 7 and one line with %q", got.status, got.stderr, notice)
		}
		// The report is not printed, as the environment may hold secrets.
		if got.report != fmt.Sprintf(`true true ["two words" "" "-x"] %q "input"`, env) {
			t.Error("the program is unpatched, or its arguments, environment or input changed")
		}
	}

	runProbe(t, probe, withoutGo).wantRefusal(t, "install Go")
	wantPatchedRun(withGo, "rebuilding probe")
	wantPatchedRun(withoutGo, "as rebuilt")

	must.Succeed(t, os.Chmod(cacheDir, 0o777))
	runProbe(t, probe, withoutGo).wantRefusal(t, "other users can write "+cacheDir)
}

func TestRebuiltProgramNeverRebuilds(t *testing.T) {
	t.Parallel()
	probe := buildProbe(t, "-ldflags=-X "+packagePath+".rebuilt=true")
	runProbe(t, probe, os.Environ()).wantRefusal(t, "unpatched too")
}

func TestPlainGoTestRunsPatched(t *testing.T) {
	t.Parallel()
	env := []string{cache.Env + "=" + cachetest.PrivateDir(t)}
	goTest := func(args ...string) (string, error) {
		return gotool.Run(t.Context(), ".", env,
			slices.Concat([]string{"test"}, probeFlags, []string{"-vet=off", "-v", probePackage}, args)...)
	}

	// A cached result would outlive a change to the glue.
	for range 2 {
		out, err := goTest("-run=Patched")
		if err != nil || !strings.Contains(out, "--- PASS: TestPatched") || strings.Contains(out, "(cached)") {
			t.Fatalf("want a fresh pass, got %v:\n%s", err, out)
		}
	}
	if out, err := goTest("-run=Failing"); err == nil || !strings.Contains(out, "fails on purpose") {
		t.Errorf("want the test's failure, got %v:\n%s", err, out)
	}

	profile := filepath.Join(t.TempDir(), "cover.out")
	out, err := goTest("-run=Patched", "-coverprofile="+profile)
	if text, _ := os.ReadFile(profile); err != nil || !strings.Contains(string(text), "probe/main.go") {
		t.Errorf("want a profile of the package, got %q and %v:\n%s", text, err, out)
	}
}
