// Package gotool runs the go command.
package gotool

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strings"
)

// ErrMissing reports that there is no go command to run.
var ErrMissing = errors.New("the go command is not on PATH: install Go from https://go.dev/dl, or add it to PATH")

// Run runs go in dir and returns its output, trimmed. It works outside any
// workspace, unless env, which is added to the environment, names one.
func Run(ctx context.Context, dir string, env []string, args ...string) (string, error) {
	path, err := exec.LookPath("go")
	if err != nil {
		return "", ErrMissing
	}
	var stderr bytes.Buffer
	cmd := exec.CommandContext(ctx, path, args...)
	cmd.Dir = dir
	cmd.Env = append(append(cmd.Environ(), "GO111MODULE=on", "GOWORK=off"), env...)
	cmd.Stderr = &stderr
	stdout, err := cmd.Output()
	if err != nil {
		err = fmt.Errorf("go %s: %w: %s", args[0], err, bytes.TrimSpace(stderr.Bytes()))
	}
	return strings.TrimSpace(string(stdout)), err
}

// Download returns the directory of a module's source in the module cache,
// and fetches the module if it is not there.
func Download(ctx context.Context, module, version string) (string, error) {
	// An empty directory, so that no go.mod redirects the module or is changed.
	empty, err := os.MkdirTemp("", "uto-stack-")
	if err != nil {
		return "", err
	}
	defer os.RemoveAll(empty)
	if err := os.WriteFile(empty+"/go.mod", []byte("module empty\n"), 0o600); err != nil {
		return "", err
	}

	out, err := Run(ctx, empty, []string{"GOFLAGS=-mod=mod"}, "mod", "download", "-json", module+"@"+version)
	var result struct{ Dir, Error string }
	badJSON := json.Unmarshal([]byte(out), &result)
	switch {
	case result.Error != "":
		return "", fmt.Errorf("cannot download %s", result.Error)
	case err != nil:
		return "", err
	}
	return result.Dir, badJSON
}
