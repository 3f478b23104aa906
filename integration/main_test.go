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
	"time"

	"github.com/uto-stack/uto-stack/internal/checks/must"
)

// patience bounds every wait. It is generous, as no test measures speed.
const patience = 30 * time.Second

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

var check = must.Succeed

// eventually waits until the claim holds.
func eventually(t *testing.T, claim string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !holds(); time.Sleep(50 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("waited in vain until %s", claim)
		}
	}
}
