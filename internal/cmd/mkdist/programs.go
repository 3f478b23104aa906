package main

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"github.com/uto-stack/uto-stack/internal/gotool"
)

const (
	gvisorModule = "gvisor.dev/gvisor"
	// commandPackage is the only program that the archives for macOS and Windows have.
	commandPackage = "./cmd/uto-stack"
	// shimModule is the module that builds gVisor's containerd shim, unpatched.
	shimModule = "cmd/containerd-shim-runsc-v1"
)

// A program is a package, built with tags in the module at dir.
type program struct {
	output, dir, pkg, tags string
	env                    []string
}

// A gvisor is a version of gVisor, and the Go that builds it. The zero value is go.mod's.
type gvisor struct{ version, goVersion string }

// prepare returns the programs that are shipped on this gVisor. They are built in scratch.
func (g gvisor) prepare(ctx context.Context, scratch string) ([]program, error) {
	var env []string
	if g.goVersion != "" {
		env = []string{"GOTOOLCHAIN=go" + g.goVersion}
	}
	workspace, err := g.writeWorkspace(ctx, scratch, env)
	if err != nil {
		return nil, err
	}
	forked := slices.Concat(env, []string{"GOWORK=" + workspace})
	runtime := program{filepath.Join(scratch, "uto-runsc"), ".", "./cmd/uto-runsc", "runsc", forked}
	if g.version != "" {
		// The one shim serves both runtimes. The newer gVisor's would not start under containerd 1.6.
		return []program{runtime}, nil
	}
	return []program{
		runtime,
		{filepath.Join(scratch, "uto-stack"), ".", commandPackage, "", forked},
		{filepath.Join(scratch, "containerd-shim-runsc-v1"), shimModule, gvisorModule + "/shim", "", nil},
	}, nil
}

// writeWorkspace returns a go.work that reaches the patched gVisor by a
// relative path. A binary records that path, even with -trimpath.
func (g gvisor) writeWorkspace(ctx context.Context, dir string, env []string) (string, error) {
	cached, err := gotool.Run(ctx, ".", append([]string{"CGO_ENABLED=0"}, env...), "run", "-trimpath", "./internal/cmd/mkfork", "-gvisor="+g.version)
	if err != nil {
		return "", err
	}
	env = slices.Concat(env, []string{"GOWORK=" + cached})
	patched, err := gotool.Run(ctx, ".", env, "list", "-m", "-f", "{{.Dir}}", gvisorModule)
	if err != nil {
		return "", err
	}
	text, err := os.ReadFile(cached)
	if err != nil {
		return "", err
	}
	if err := os.Mkdir(dir, 0o700); err != nil {
		return "", err
	}
	if err := os.Symlink(patched, filepath.Join(dir, "patched-gvisor")); err != nil {
		return "", err
	}
	workspace := filepath.Join(dir, "go.work")
	if err := os.WriteFile(workspace, text, 0o600); err != nil {
		return "", err
	}
	_, err = gotool.Run(ctx, ".", env, "work", "edit", fmt.Sprintf("-replace=%s=./patched-gvisor", gvisorModule), workspace)
	return workspace, err
}
