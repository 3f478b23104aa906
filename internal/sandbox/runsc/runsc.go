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
func (c Container) Conns(ctx context.Context) (conns []bridge.Info, err error) {
	out, err := c.call(ctx, "conns")
	if err != nil {
		return nil, err
	}
	if err := json.Unmarshal(out, &conns); err != nil {
		return nil, fmt.Errorf("bad answer from %s (%w): build it from the same source as uto-stack", c.Binary, err)
	}
	return conns, nil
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
	cmd := exec.CommandContext(ctx, c.Binary, "--root="+c.Root, "uto", action, c.ID)
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		return nil, fmt.Errorf("no answer from container %.12s (%w): %s", c.ID, err, bytes.TrimSpace(stderr.Bytes()))
	}
	return out, nil
}
