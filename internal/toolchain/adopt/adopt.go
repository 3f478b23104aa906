// Package adopt makes another Go module build against the patched gVisor. Each
// function acts on the module around a directory, and returns a line for the user.
package adopt

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"

	"golang.org/x/mod/modfile"

	"github.com/uto-stack/uto-stack/fork"
	"github.com/uto-stack/uto-stack/internal/toolchain/adopt/gomod"
	"github.com/uto-stack/uto-stack/internal/toolchain/cache"
)

const (
	gvisorModule  = "gvisor.dev/gvisor"
	libraryModule = "github.com/uto-stack/uto-stack"
)

// supported has the versions of gVisor that the tests run on, go.mod's first.
var supported = []string{"v0.0.0-20260224225140-573d5e7127a8", "v0.0.0-20261203234649-79e94b173005", "v0.0.0-20250503011706-39ed1f5ac29c"}

// Apply patches the gVisor that the module selects, and points go.mod at the result.
func Apply(ctx context.Context, dir string) (string, error) {
	m, err := open(dir)
	if err != nil {
		return "", err
	}
	want, err := m.plan(ctx)
	if err != nil {
		return "", err
	}
	if m.staleness(want) == nil && m.current.Text == string(m.mod) {
		return want.describe(m), want.keep()
	}
	// Edits can fit where the glue does not, and a library of the module's own may be of another age.
	if !slices.Contains(supported, want.version) || want.dirs[libraryModule] == "" {
		if _, _, err := m.try(ctx, want.file, "build", libraryModule+"/stack"); err != nil {
			return "", refusal(want.version, "the patched TCP and the library do not compile", err)
		}
	}
	if err := want.keep(); err != nil {
		return "", err
	}
	return want.describe(m), m.save(want.file, m.sum)
}

// Check returns an error that says why, if the module needs Apply.
func Check(ctx context.Context, dir string) (string, error) {
	m, err := open(dir)
	if err != nil {
		return "", err
	}
	// First, as the plan would make a missing directory again.
	stale := m.missing()
	if stale == nil {
		want, err := m.plan(ctx)
		if err != nil {
			return "", err
		}
		if stale = m.staleness(want); stale == nil {
			return want.describe(m), nil
		}
	}
	return "", fmt.Errorf("%w: run `uto-stack fork apply`", stale)
}

// Remove takes out of go.mod what Apply put in.
func Remove(ctx context.Context, dir string) (string, error) {
	m, err := open(dir)
	if err != nil {
		return "", err
	}
	if m.own.Text == m.current.Text {
		return m.path("go.mod") + " has nothing to remove", nil
	}
	outcome, sum := m.path("go.mod")+" no longer uses the patched gVisor", m.sum
	// go mod tidy drops the checksums of a replaced module.
	required := slices.ContainsFunc(m.own.Require, func(r *modfile.Require) bool { return r.Mod.Path == gvisorModule })
	if required && !strings.Contains(string(sum), gvisorModule+" ") {
		if _, sum, err = m.try(ctx, m.own, "mod", "download", gvisorModule); err != nil {
			outcome, sum = outcome+"; run `go mod tidy`, as go.sum lacks gVisor", m.sum
		}
	}
	return outcome, m.save(m.own, sum)
}

// A plan is what go.mod should be.
type plan struct {
	version string            // of gVisor
	dirs    map[string]string // by the module that each replaces
	file    gomod.File
}

func (m module) plan(ctx context.Context) (p plan, err error) {
	if r := replacement(m.own, gvisorModule); r != nil {
		return p, fmt.Errorf("%s:%d replaces gVisor with %s already: drop that directive", m.path("go.mod"), r.Syntax.Start.Line, r.New)
	}
	if err := m.refuseWorkspace(ctx); err != nil {
		return p, err
	}
	gvisor, err := m.gvisor(ctx)
	if err != nil {
		return p, err
	}
	tree, err := fork.Netstack(gvisor.Dir, gvisor.Version)
	if err != nil {
		return p, err
	}
	p = plan{version: gvisor.Version, dirs: map[string]string{gvisorModule: tree}}

	var directives []string
	required := slices.ContainsFunc(m.own.Require, func(r *modfile.Require) bool { return r.Mod.Path == libraryModule })
	if !required && m.own.Module.Mod.Path != libraryModule {
		directives = append(directives, gomod.Mark("require "+libraryModule+" "+gomod.NoVersion, ""))
		if replacement(m.own, libraryModule) == nil {
			if p.dirs[libraryModule], err = writeLibrary(p.version); err != nil {
				return p, err
			}
		}
	}
	for _, path := range slices.Sorted(maps.Keys(p.dirs)) {
		directives = append(directives, gomod.Mark("replace "+path+" => "+modfile.AutoQuote(p.dirs[path]), "for "+p.version))
	}
	if p.file, err = m.own.RaiseGo(); err == nil {
		p.file, err = p.file.Append(directives...)
	}
	return p, err
}

func (p plan) keep() (err error) {
	for _, dir := range p.dirs {
		err = errors.Join(err, cache.Keep(dir))
	}
	return err
}

func (p plan) describe(m module) string {
	text := fmt.Sprintf("%s uses the patched gVisor %s", m.path("go.mod"), p.version)
	if !slices.Contains(supported, p.version) {
		text += fmt.Sprintf(", which is untested: `go get %s@%s` selects a tested one", gvisorModule, supported[0])
	}
	return text
}

// missing reports a fork that was never applied, or is not on this machine.
func (m module) missing() error {
	if r := replacement(m.current, gvisorModule); r == nil {
		return fmt.Errorf("%s does not use the patched gVisor", m.path("go.mod"))
	}
	for _, r := range m.current.Replace {
		if _, ours := gomod.Marked(r.Syntax); ours {
			if _, err := os.Stat(r.New.Path); err != nil {
				return fmt.Errorf("the directory %s is missing", r.New.Path)
			}
		}
	}
	return nil
}

// staleness says how go.mod differs from the plan, in more than its layout.
func (m module) staleness(want plan) error {
	if err := m.missing(); err != nil {
		return err
	}
	note, _ := gomod.Marked(replacement(m.current, gvisorModule).Syntax)
	if patched := strings.TrimPrefix(note, "for "); patched != want.version {
		return fmt.Errorf("the fork is of gVisor %s, but the module now selects %s", patched, want.version)
	}
	for _, path := range []string{gvisorModule, libraryModule} {
		have, wanted := replacement(m.current, path), replacement(want.file, path)
		if (have == nil) != (wanted == nil) || have != nil && have.New != wanted.New {
			return errors.New("the fork was made by another version of uto-stack, or in another cache")
		}
	}
	return nil
}

func replacement(f gomod.File, path string) *modfile.Replace {
	// Backwards, as the last directive wins.
	for _, r := range slices.Backward(f.Replace) {
		if r.Old.Path == path {
			return r
		}
	}
	return nil
}

// refusal keeps the first few lines of the cause: there can be hundreds.
func refusal(version, what string, cause error) error {
	lines := strings.Split(cause.Error(), "\n")
	return fmt.Errorf("with gVisor %s, %s (%s): select %s, and the library of this uto-stack",
		version, what, strings.Join(lines[:min(len(lines), 3)], "; "), strings.Join(supported, " or "))
}
