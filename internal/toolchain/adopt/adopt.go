// Package adopt makes another Go module build against the patched gVisor. Each
// function acts on the module around a directory, and returns text for the user.
package adopt

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"golang.org/x/mod/modfile"

	"github.com/uto-stack/uto-stack/internal/gotool"
	"github.com/uto-stack/uto-stack/internal/gvisorversion"
	"github.com/uto-stack/uto-stack/internal/toolchain/forkdir"
)

const (
	gvisorModule  = gvisorversion.Module
	libraryModule = forkdir.LibraryModule
)

// ourModules are those that Apply replaces, in the order of its lines.
var ourModules = []string{libraryModule, gvisorModule}

// A Place says where the fork goes. With the zero Place it stays where it is, or else goes to the cache.
type Place struct {
	// Into is a directory in the module. A relative one starts at the module's root.
	Into  string
	Cache bool
}

// Apply patches the gVisor that the module selects, and points go.mod at the result.
func Apply(ctx context.Context, dir string, place Place) (string, error) {
	m, lock, err := openToChange(ctx, dir)
	if err != nil {
		return "", err
	}
	defer lock.Close()
	next := state{sum: m.sum, copy: m.copy}
	if place.Cache {
		next.copy = forkdir.Dir{}
	} else if place.Into != "" {
		next.copy, err = m.readCopy(place.Into)
		if err != nil {
			return "", err
		}
	}
	want, err := m.plan(ctx, next.copy.Path, nil)
	if err != nil {
		return "", err
	}
	next.mod, next.files = want.file, want.files
	if m.staleLines(want) == nil {
		next.mod = m.current // in the layout that the go command has given it
	}
	if m.staleness(want) != nil {
		err = m.compile(ctx, want)
	}
	if err == nil && want.into == "" {
		err = want.keep()
	}
	if err != nil {
		return "", err
	}
	notes, err := m.change(ctx, next)
	return want.describe(m) + notes, err
}

// Check returns an error that says why, if the module needs Apply.
func Check(ctx context.Context, dir string) (string, error) {
	m, err := open(ctx, dir)
	if err != nil {
		return "", err
	}
	// First, as the plan would make a missing directory again.
	if err := m.missing(); err != nil {
		return "", needsApply(err)
	}
	// A package that only somebody's workspace needs does no harm.
	want, err := m.plan(ctx, m.copy.Path, m.copy.Packages())
	if err != nil {
		return "", err
	}
	if err := m.staleness(want); err != nil {
		return "", needsApply(err)
	}
	return want.describe(m), m.checkVendors(ctx)
}

// Remove takes out of the module what Apply put in.
func Remove(ctx context.Context, dir string) (string, error) {
	m, lock, err := openToChange(ctx, dir)
	if err != nil {
		return "", err
	}
	defer lock.Close()
	outcome, next := " no longer uses the patched gVisor", state{mod: m.own, sum: m.sum}
	switch version := required(m.own, gvisorModule); {
	case m.own.Text == m.current.Text:
		// An interrupted Remove may still have left go.work and vendor.
		outcome, next.mod.Text = " has nothing to remove", string(m.mod)
	case version != "" && !strings.Contains(string(m.sum), gvisorModule+" "+version+" "):
		// The go command neither adds nor keeps the checksums of a replaced module.
		if _, sum, err := m.try(ctx, m.own.Text, "mod", "download", gvisorModule); err != nil {
			outcome += "; run `go mod tidy`, as go.sum lacks gVisor"
		} else {
			next.sum = sum
		}
	}
	notes, err := m.change(ctx, next)
	return m.path("go.mod") + outcome + notes, err
}

// compile is needed because edits can fit where the glue does not, and a library of the module's own may be of another age.
func (m module) compile(ctx context.Context, p plan) error {
	if gvisorversion.Works(p.upstream.Version) && p.dirs[libraryModule] != "" {
		return nil
	}
	_, err := m.goCommand(ctx, p.cached, "build", libraryModule+"/stack")
	if err == nil {
		return nil
	}
	// There can be hundreds of lines.
	lines := strings.Split(err.Error(), "\n")
	fix := gvisorversion.Advice(p.upstream.Version)
	if gvisorversion.Works(p.upstream.Version) {
		fix = "use the library of this uto-stack"
	}
	return fmt.Errorf("with gVisor %s, the patched TCP and the library do not compile (%.200s); %s", p.upstream.Version, strings.Join(lines[:min(len(lines), 2)], " "), fix)
}

// Selected returns the version of gVisor that the module around dir selects, or else the default.
func Selected(ctx context.Context, dir string) (string, error) {
	m, err := open(ctx, dir)
	if errors.Is(err, gotool.ErrNoModule) {
		return gvisorversion.Default, nil
	} else if err != nil {
		return "", err
	}
	source, err := m.gvisor(ctx)
	return source.Version, err
}

// required returns the version that go.mod requires of a module, or "".
func required(f modFile, path string) string {
	for _, r := range f.Require {
		if r.Mod.Path == path {
			return r.Mod.Version
		}
	}
	return ""
}

func replacement(f modFile, path string) *modfile.Replace {
	// Backwards, as the last directive wins.
	for _, r := range slices.Backward(f.Replace) {
		if r.Old.Path == path {
			return r
		}
	}
	return nil
}
