package main

import (
	"context"
	"fmt"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/uto-stack/uto-stack/internal/gotool"
)

const versionVariable = "github.com/uto-stack/uto-stack/internal/toolchain/rebuild.originalVersion"

// newerDir holds a second runtime. The first keeps go.mod's gVisor, as a
// checkpoint loads only in the version that made it.
const newerDir = "newer-gvisor"

var (
	licenceName = regexp.MustCompile(`(?i)^(licen[cs]e|copying)`)
	noticeName  = regexp.MustCompile(`^(NOTICE|PATENTS|AUTHORS)`)
)

// A target is what one archive is built for.
type target struct{ version, system, arch string }

func targets(version string, archs []string) (all []target) {
	for _, system := range []string{"linux", "darwin", "windows"} {
		for _, arch := range archs {
			all = append(all, target{version, system, arch})
		}
	}
	return all
}

// goCommand overrides the builder's own settings, which would change the result.
func (t target) goCommand(ctx context.Context, p program, args ...string) (string, error) {
	return gotool.Run(ctx, p.dir, slices.Concat(p.env, []string{
		"GOFLAGS=-trimpath -buildvcs=false", "CGO_ENABLED=0",
		"GOOS=" + t.system, "GOARCH=" + t.arch, "GOAMD64=v1", "GOARM64=v8.0",
	}), args...)
}

// contents builds the programs, and lists all that the archive holds.
func (t target) contents(ctx context.Context, pinned, newer []program) (manifest, error) {
	extras := []string{"include/uto_stack.h", "systemd/uto-stack-gateway.service"}
	if t.system != "linux" {
		pinned, newer, extras = slices.DeleteFunc(slices.Clone(pinned), func(p program) bool { return p.pkg != commandPackage }), nil, nil
	}
	files, err := t.build(ctx, pinned)
	if err != nil {
		return nil, err
	}
	newerFiles, err := t.build(ctx, newer)
	if err != nil {
		return nil, err
	}
	for name, f := range newerFiles {
		files[path.Join(newerDir, name)] = f
	}
	pages, err := manual(os.DirFS("."))
	if err != nil {
		return nil, err
	}
	for _, name := range slices.Concat(pages, extras, []string{"README.md", "LICENSE", "NOTICE", "wireshark/lmdr.lua"}) {
		files[name] = file{source: name}
	}
	return files, nil
}

// manual lists the pages and their pictures.
func manual(repository fs.FS) (names []string, _ error) {
	err := fs.WalkDir(repository, "docs", func(name string, _ fs.DirEntry, err error) error {
		if ext := path.Ext(name); ext == ".md" || ext == ".svg" {
			names = append(names, name)
		}
		return err
	})
	return names, err
}

// build returns the programs, with the licences of all that is linked into them.
func (t target) build(ctx context.Context, all []program) (manifest, error) {
	files := manifest{}
	for _, p := range all {
		root, err := t.goCommand(ctx, p, "env", "GOROOT")
		if err != nil {
			return nil, err
		}
		if err := files.addLicences("go", root); err != nil {
			return nil, err
		}
		if t.system == "windows" {
			p.output += ".exe"
		}
		ldflags := fmt.Sprintf("-ldflags=-s -X %s=%s", versionVariable, t.version)
		if _, err := t.goCommand(ctx, p, "build", "-tags="+p.tags, ldflags, "-o", p.output, p.pkg); err != nil {
			return nil, err
		}
		files[filepath.Base(p.output)] = file{source: p.output, executable: true}
		modules, err := t.goCommand(ctx, p, "list", "-tags="+p.tags, "-deps", "-f",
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
