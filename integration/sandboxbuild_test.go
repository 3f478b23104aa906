//go:build integration

package integration

import (
	"flag"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
)

var (
	givenRunsc  = flag.String("runsc", "", "absolute `PATH` of the uto-runsc to test, in place of a new build")
	givenGVisor = flag.String("runsc-gvisor", "", "the `VERSION` of gVisor that -runsc must have")
)

var buildRunsc = sync.OnceValues(func() (string, error) {
	path := filepath.Join(filepath.Dir(binary), "uto-runsc")
	if *givenRunsc != "" {
		return path, exec.Command("install", *givenRunsc, path).Run()
	}
	_, err := goCommandWith([]string{"GOWORK=" + workspace, "CGO_ENABLED=0"},
		"build", "-trimpath", "-tags", "runsc", "-o", path, "../cmd/uto-runsc")
	return path, err
})

// runscBinary returns the path of uto-runsc, which lies beside binary. Unless -runsc
// gives one, the first call builds it as "make runsc" does, so the two share Go's cache.
func runscBinary(t testing.TB) string {
	t.Helper()
	path, err := buildRunsc()
	check(t, err)
	return path
}

func TestRunBuildsItsRuntimeOnce(t *testing.T) {
	runscBinary(t) // so that Go's cache has all but the link
	h := newHost(t)
	alone := filepath.Join(t.TempDir(), "uto-stack")
	h.Run("cp", binary, alone)
	cache, checkout := t.TempDir(), copyOfCheckout(t)
	for _, wantBuild := range []bool{true, false} {
		// Unlike h.Command, this allows the build its time.
		cmd := exec.CommandContext(t.Context(), alone, "run", "dmesg")
		cmd.Dir, cmd.Env = checkout, append(os.Environ(), "UTO_STACK_CACHE="+cache, "GOWORK=")
		var stdout strings.Builder
		cmd.Stdout = &stdout
		stderr, err := h.Finish(cmd)
		if err != nil || !strings.Contains(stdout.String(), "gVisor") || strings.Contains(stderr, "building uto-runsc") != wantBuild {
			t.Fatalf("%v with %q and %q, want gVisor's log, and a build: %v", err, &stdout, stderr, wantBuild)
		}
	}
}
