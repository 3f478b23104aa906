// Package adopt makes another Go module build against the patched gVisor. Each
// function acts on the module around a directory, and returns text for the user.
package adopt

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"golang.org/x/mod/modfile"

	"github.com/uto-stack/uto-stack/internal/gotool"
	"github.com/uto-stack/uto-stack/internal/toolchain/adopt/swap"
)

const (
	gvisorModule  = "gvisor.dev/gvisor"
	libraryModule = "github.com/uto-stack/uto-stack"
)

// ourModules are those that Apply replaces, in the order of its lines.
var ourModules = []string{libraryModule, gvisorModule}

// supported has the versions of gVisor that the tests run on, go.mod's first.
var supported = []string{"v0.0.0-20260224225140-573d5e7127a8", "v0.0.0-20261203234649-79e94b173005", "v0.0.0-20250503011706-39ed1f5ac29c"}

// A Place says where the fork goes. With the zero Place it stays where it is, or else goes to the cache.
type Place struct {
	// Into is a directory in the module. A relative one starts at the module's root.
	Into  string
	Cache bool
}

// Apply patches the gVisor that the module selects, and points go.mod at the result.
func Apply(ctx context.Context, dir string, place Place) (string, error) {
	m, unlock, err := openToChange(ctx, dir)
	if err != nil {
		return "", err
	}
	defer unlock()
	into := m.copy.Path
	if place.Cache {
		into = ""
	} else if place.Into != "" {
		if into, err = m.locate(place.Into); err != nil {
			return "", err
		}
	}
	want, err := m.plan(ctx, into, nil)
	if err != nil {
		return "", err
	}
	next := state{mod: want.file, sum: m.sum, into: into, files: want.files}
	if m.staleLines(want) == nil {
		next.mod = m.current // in the layout that the go command has given it
	}
	if next.vendor, err = m.revendor(ctx, next, want.upstream); err != nil {
		return "", err
	}
	steps, notes, err := m.steps(next)
	if err == nil && len(steps) > 0 {
		err = m.compile(ctx, want)
	}
	if err == nil && into == "" {
		err = want.keep()
	}
	if err == nil {
		err = m.change(steps)
	}
	if err != nil {
		return "", err
	}
	return want.describe(m) + notes, nil
}

// Check returns an error that says why, if the module needs Apply.
func Check(ctx context.Context, dir string) (string, error) {
	m, err := open(ctx, dir)
	if err != nil {
		return "", err
	}
	// First, as the plan would make a missing directory again.
	stale := m.missing()
	if stale == nil {
		// A package that only somebody's workspace needs does no harm.
		want, err := m.plan(ctx, m.copy.Path, m.copy.Packages())
		if err != nil {
			return "", err
		}
		if stale = m.staleness(want); stale == nil {
			vendor, err := m.revendor(ctx, state{mod: m.current, sum: m.sum, into: want.into, files: want.files, checking: true}, want.upstream)
			if err != nil {
				return "", err
			}
			if len(vendor) == 0 {
				return want.describe(m), nil
			}
			if vendor[0].untidy != nil {
				return "", vendor[0].untidy
			}
			stale = fmt.Errorf("%s does not match the fork", vendor[0].dir)
		}
	}
	return "", fmt.Errorf("%w: run `uto-stack fork apply`", stale)
}

// Remove takes out of the module what Apply put in.
func Remove(ctx context.Context, dir string) (string, error) {
	m, unlock, err := openToChange(ctx, dir)
	if err != nil {
		return "", err
	}
	defer unlock()
	if m.own.Text == m.current.Text {
		return m.path("go.mod") + " has nothing to remove", nil
	}
	outcome, next := m.path("go.mod")+" no longer uses the patched gVisor", state{mod: m.own, sum: m.sum}
	// The go command neither adds nor keeps the checksums of a replaced module.
	if version := required(m.own, gvisorModule); version != "" && !strings.Contains(string(m.sum), gvisorModule+" "+version+" ") {
		if _, sum, err := m.try(ctx, m.own, m.sum, "mod", "download", gvisorModule); err != nil {
			outcome += "; run `go mod tidy`, as go.sum lacks gVisor"
		} else {
			next.sum = sum
		}
	}
	if next.vendor, err = m.revendor(ctx, next, gotool.Source{}); err != nil {
		return "", err
	}
	steps, notes, err := m.steps(next)
	if err == nil {
		err = m.change(steps)
	}
	if err != nil {
		return "", err
	}
	return outcome + notes, nil
}

// compile is needed because edits can fit where the glue does not, and a library of the module's own may be of another age.
func (m module) compile(ctx context.Context, p plan) error {
	if slices.Contains(supported, p.upstream.Version) && p.dirs[libraryModule] != "" {
		return nil
	}
	_, err := m.goCommand(ctx, p.cached, "build", libraryModule+"/stack")
	if err == nil {
		return nil
	}
	// There can be hundreds of lines.
	lines := strings.Split(err.Error(), "\n")
	return fmt.Errorf("with gVisor %s, the patched TCP and the library do not compile (%s): select %s, and the library of this uto-stack",
		p.upstream.Version, strings.Join(lines[:min(len(lines), 3)], "; "), strings.Join(supported, " or "))
}

// change takes the steps, unless go.mod is no longer what they were planned for.
func (m module) change(steps []swap.Step) error {
	if now, err := read(m.dir); err != nil || string(now.mod) != string(m.mod) || string(now.sum) != string(m.sum) {
		return fmt.Errorf("%s or go.sum has changed meanwhile: repeat this", m.path("go.mod"))
	}
	// A file that is a link stays one, and the journal means the same by whichever path the module is reached.
	for i := range steps {
		steps[i].Path = resolved(steps[i].Path)
	}
	return swap.Do(resolved(m.dir), steps)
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
