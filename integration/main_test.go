//go:build integration

package integration

import (
	"errors"
	"fmt"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/uto-stack/uto-stack/internal/checks/bench/table"
	"github.com/uto-stack/uto-stack/internal/checks/must"
	"github.com/uto-stack/uto-stack/internal/checks/rig"
)

// patience bounds every wait. It is generous, as no test measures speed.
const patience = rig.Patience

var (
	// binary is the path of the patched command under test.
	binary string
	// workspace is the go.work that selects the patched gVisor.
	workspace string
)

func TestMain(m *testing.M) {
	if err := buildAndRun(m); err != nil {
		log.Fatal(err)
	}
}

func buildAndRun(m *testing.M) error {
	if os.Geteuid() != 0 {
		return errors.New("the integration tests make network namespaces: run them as root")
	}
	dir, err := os.MkdirTemp("", "uto-stack-integration")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(dir) }()
	if err := os.Chmod(dir, 0o755); err != nil { // some tests run it as another user
		return err
	}
	binary = filepath.Join(dir, "uto-stack")
	workspace, err = goCommand("off", "run", "-trimpath", "../internal/cmd/mkfork")
	if err != nil {
		return err
	}
	if _, err := goCommand(workspace, "build", "-trimpath", "-o", binary, "../cmd/uto-stack"); err != nil {
		return err
	}
	m.Run()
	return nil
}

func goCommand(workspace string, args ...string) (string, error) {
	return goCommandWith([]string{"GOWORK=" + workspace}, args...)
}

func goCommandWith(env []string, args ...string) (string, error) {
	cmd := exec.Command("go", args...)
	cmd.Env, cmd.Stderr = append(os.Environ(), env...), os.Stderr
	out, err := cmd.Output()
	if err != nil {
		return "", fmt.Errorf("%v: %w", cmd, err)
	}
	return strings.TrimSpace(string(out)), nil
}

var (
	check      = must.Succeed
	eventually = rig.Eventually
)

// reportAgainst reports a figure of `make bench-integration`, which fails if that misses its target.
func reportAgainst(b *testing.B, target table.Target, value float64, unit string) {
	b.Helper()
	b.ReportMetric(value, unit)
	if !target.Met(value) {
		b.Errorf("%s is %.3f, want %v", unit, value, target)
	}
}
