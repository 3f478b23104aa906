package runsc

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/uto-stack/uto-stack/internal/checks/must"
)

// The call runs in a process of its own, as gVisor's log holds on to standard error.
func TestCallToASandboxThatEndsGivesOneError(t *testing.T) {
	const variable = "TEST_CONTAINER_ROOT"
	if root := os.Getenv(variable); root != "" {
		_, err := Container{Root: root, ID: "app"}.Conns(t.Context())
		fmt.Fprintln(os.Stderr, err)
		return
	}
	// As in a pod, only the state file leads to the socket.
	root := t.TempDir()
	t.Chdir(root)
	l, err := net.Listen("unix", "pod.sock")
	must.Succeed(t, err)
	defer func() { _ = l.Close() }()
	state := fmt.Appendf(nil, `{"sandbox": {"controlSocketPath": %q}}`, filepath.Join(root, "pod.sock"))
	must.Succeed(t, os.WriteFile("app_sandbox:pod.state", state, 0o600))
	go func() {
		if c, err := l.Accept(); err == nil {
			_, _ = c.Read(make([]byte, 4096))
			_, _ = c.Write([]byte(`{"success": tr`))
			_ = c.Close()
		}
	}()

	self, err := os.Executable()
	must.Succeed(t, err)
	var stderr strings.Builder
	cmd := exec.Command(self, "-test.run", t.Name())
	cmd.Env, cmd.Stderr = append(os.Environ(), variable+"="+root), &stderr
	must.Succeed(t, cmd.Run())
	if want := "container app ended before it answered\n"; stderr.String() != want {
		t.Errorf("standard error has %q, want %q", &stderr, want)
	}
}
