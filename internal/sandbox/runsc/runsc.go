// Package runsc finds uto-runsc and its containers, and controls their stacks.
package runsc

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"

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
