package main

import (
	"context"
	"fmt"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/uto-stack/uto-stack/fork"
	"github.com/uto-stack/uto-stack/internal/toolchain/gotool"
)

const versionVariable = "github.com/uto-stack/uto-stack/internal/toolchain/rebuild.originalVersion"

// shimModule is the module that builds gVisor's containerd shim, unpatched.
const shimModule = "cmd/containerd-shim-runsc-v1"

// A program is a package, built with tags in the module at dir.
type program struct{ dir, pkg, tags string }

var programs = map[string]program{
	"uto-stack":                {".", "./cmd/uto-stack", ""},
	"uto-runsc":                {".", "./cmd/uto-runsc", "runsc"},
	"containerd-shim-runsc-v1": {shimModule, "gvisor.dev/gvisor/shim", ""},
}

var (
	licenceName = regexp.MustCompile(`(?i)^(licen[cs]e|copying)`)
	noticeName  = regexp.MustCompile(`^(NOTICE|PATENTS|AUTHORS)`)
)

// writeWorkspace returns a go.work that reaches the patched gVisor by a
// relative path. A binary records that path, even with -trimpath.
func writeWorkspace(ctx context.Context, dir string) (string, error) {
	gvisor, err := fork.Path(ctx, ".")
	if err != nil {
		return "", err
	}
	if err := os.Symlink(gvisor, filepath.Join(dir, "patched-gvisor")); err != nil {
		return "", err
	}
	text, err := gotool.Run(ctx, ".", nil, "list", "-m", "-f", `go {{.GoVersion}}{{printf "\nuse %q" .Dir}}`)
	if err != nil {
		return "", err
	}
	workspace := filepath.Join(dir, "go.work")
	return workspace, os.WriteFile(workspace, []byte(text+"\nreplace gvisor.dev/gvisor => ./patched-gvisor\n"), 0o600)
}

// A target is what one archive is built for.
type target struct{ workspace, version, arch string }

// goCommand overrides the builder's own settings, which would change the result.
func (t target) goCommand(ctx context.Context, dir string, args ...string) (string, error) {
	workspace := t.workspace
	if dir == shimModule {
		workspace = "off"
	}
	return gotool.Run(ctx, dir, []string{
		"GOWORK=" + workspace, "GOFLAGS=-trimpath -buildvcs=false", "CGO_ENABLED=0",
		"GOOS=linux", "GOARCH=" + t.arch, "GOAMD64=v1", "GOARM64=v8.0",
	}, args...)
}

// contents builds the programs in scratch, and lists all that the archive holds.
func (t target) contents(ctx context.Context, scratch string) (manifest, error) {
	files := manifest{}
	pages, err := filepath.Glob("docs/*.md")
	if err != nil {
		return nil, err
	}
	for _, name := range append(pages, "README.md", "LICENSE", "NOTICE", "include/uto_stack.h", "wireshark/lmdr.lua", "docs/images/handover.svg") {
		files[name] = file{source: name}
	}
	root, err := t.goCommand(ctx, ".", "env", "GOROOT")
	if err != nil {
		return nil, err
	}
	if err := files.addLicences("go", root); err != nil {
		return nil, err
	}
	for name, p := range programs {
		output := filepath.Join(scratch, name)
		ldflags := fmt.Sprintf("-ldflags=-s -X %s=%s", versionVariable, t.version)
		if _, err := t.goCommand(ctx, p.dir, "build", "-tags="+p.tags, ldflags, "-o", output, p.pkg); err != nil {
			return nil, err
		}
		files[name] = file{source: output, executable: true}
		modules, err := t.goCommand(ctx, p.dir, "list", "-tags="+p.tags, "-deps", "-f",
			"{{with .Module}}{{if not .Main}}{{.Path}} {{.Dir}}{{end}}{{end}}", p.pkg)
		if err != nil {
			return nil, err
		}
		for _, line := range slices.Compact(strings.Split(modules, "\n")) {
			module, dir, _ := strings.Cut(line, " ")
			if err := files.addLicences(module, dir); err != nil {
				return nil, err
			}
		}
	}
	return files, nil
}

// addLicences adds the licence and the notices of the module in dir.
func (m manifest) addLicences(module, dir string) error {
	entries, err := os.ReadDir(dir)
	if err != nil {
		return err
	}
	licensed := false
	for _, entry := range entries {
		name := entry.Name()
		if licence := licenceName.MatchString(name); !entry.IsDir() && (licence || noticeName.MatchString(name)) {
			m[path.Join("third-party", module, name)] = file{source: filepath.Join(dir, name)}
			licensed = licensed || licence
		}
	}
	if !licensed {
		return fmt.Errorf("%s has no licence in %s, so it cannot be shipped: build with a copy that has one", module, dir)
	}
	return nil
}
