// Package gotool runs the go command, and finds modules as it does.
package gotool

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime/debug"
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

	sources, err := ParseDownload(Run(ctx, empty, []string{"GOFLAGS=-mod=mod"}, "mod", "download", "-json", module+"@"+version))
	if err != nil {
		return "", err
	}
	return sources[0].Dir, nil
}

// A Source is one version of a module in the module cache.
type Source struct{ Path, Version, Dir, Error string }

// ParseDownload reads the outcome of `go mod download -json`.
func ParseDownload(out string, failure error) (sources []Source, err error) {
	for list := json.NewDecoder(strings.NewReader(out)); list.More(); {
		var source Source
		if err := list.Decode(&source); err != nil {
			return nil, cmp.Or(failure, err)
		}
		if source.Error != "" {
			return nil, fmt.Errorf("cannot download %s", source.Error)
		}
		sources = append(sources, source)
	}
	return sources, failure
}

// ErrNoModule reports that there is no go.mod in a directory or above it.
var ErrNoModule = errors.New("is in no Go module")

// ModuleRoot returns the absolute path of the module around a directory.
func ModuleRoot(start string) (string, error) {
	start, err := filepath.Abs(start)
	if err != nil {
		return "", err
	}
	if info, err := os.Stat(start); err != nil || !info.IsDir() {
		return "", fmt.Errorf("%s is no directory: give that of a Go module", start)
	}
	for dir := start; ; dir = filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, "go.mod")); !errors.Is(err, os.ErrNotExist) {
			return dir, err
		}
		if dir == filepath.Dir(dir) {
			return "", fmt.Errorf("%s %w: give a directory with a go.mod", start, ErrNoModule)
		}
	}
}

// LinkedVersion returns the version of a module that this program was built
// with, or "" if the build did not record it.
func LinkedVersion(module string) string {
	if info, ok := debug.ReadBuildInfo(); ok {
		for _, dep := range info.Deps {
			if dep.Path == module {
				return dep.Version
			}
		}
	}
	return ""
}
