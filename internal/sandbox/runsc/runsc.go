// Package runsc finds uto-runsc and its containers, and controls their stacks.
package runsc

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"

	"github.com/uto-stack/uto-stack/fork/bridge"
	"github.com/uto-stack/uto-stack/internal/toolchain/rebuild"
)

const name = "uto-runsc"

// Find returns the path of uto-runsc: beside the running program, on PATH, or
// else in the cache, where the first call builds it.
func Find(ctx context.Context, progress func(line string)) (string, error) {
	self, err := os.Executable()
	if err != nil {
		return "", err
	}
	for _, candidate := range []string{filepath.Join(filepath.Dir(self), name), name} {
		if path, err := exec.LookPath(candidate); err == nil {
			return path, nil
		}
	}
	path, err := rebuild.Runsc(ctx, progress)
	if err != nil {
		return "", fmt.Errorf("%s is neither beside uto-stack nor on PATH ('make runsc' makes it), and building it failed: %w", name, err)
	}
	return path, nil
}

// Container is a running container of uto-runsc.
type Container struct {
	Binary string
	// Root is the runtime's state directory.
	Root string
	ID   string
}

// Conns lists the container's connections.
func (c Container) Conns(ctx context.Context) ([]bridge.Info, error) {
	return ask[[]bridge.Info](ctx, c, "conns")
}

// Counters returns the totals of the container's sandbox.
func (c Container) Counters(ctx context.Context) (bridge.Counters, error) {
	return ask[bridge.Counters](ctx, c, "counters")
}

func ask[T any](ctx context.Context, c Container, action string) (answer T, err error) {
	out, err := c.call(ctx, action)
	if err != nil {
		return answer, err
	}
	if err := json.Unmarshal(out, &answer); err != nil {
		return answer, fmt.Errorf("bad answer from %s (%w): build it from the same source as uto-stack", c.Binary, err)
	}
	return answer, nil
}

// Moved reports a move, and returns once the stack has applied it.
func (c Container) Moved(ctx context.Context) error {
	_, err := c.call(ctx, "moved")
	return err
}

// LinkUp reports that the same path works again.
func (c Container) LinkUp(ctx context.Context) error {
	_, err := c.call(ctx, "link-up")
	return err
}

func (c Container) call(ctx context.Context, action string) ([]byte, error) {
	var stderr bytes.Buffer
	out, err := c.command(ctx, action, &stderr).Output()
	if err != nil {
		return nil, c.noAnswer(err, &stderr)
	}
	return out, nil
}

func (c Container) command(ctx context.Context, action string, stderr *bytes.Buffer) *exec.Cmd {
	cmd := exec.CommandContext(ctx, c.Binary, "--root="+c.Root, "uto", action, c.ID)
	cmd.Stderr = stderr
	// The terminal's signals are for the sandbox's program, which may outlive them.
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	return cmd
}

func (c Container) noAnswer(err error, stderr *bytes.Buffer) error {
	return fmt.Errorf("no answer from container %.12s (%w): %s", c.ID, err, bytes.TrimSpace(stderr.Bytes()))
}
