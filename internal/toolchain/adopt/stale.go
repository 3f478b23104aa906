package adopt

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path"
	"slices"
	"strings"

	"github.com/uto-stack/uto-stack/internal/toolchain/forkdir"
	"github.com/uto-stack/uto-stack/internal/toolchain/gomod"
)

func needsApply(why error) error { return fmt.Errorf("%w: run `uto-stack fork apply`", why) }

// missing reports a fork that was never applied, or is not on this machine.
func (m module) missing() error {
	if r := replacement(m.current, gvisorModule); r == nil {
		return fmt.Errorf("%s does not use the patched gVisor", m.path("go.mod"))
	}
	for _, path := range ourModules {
		if dir := ourDir(m.current, path); dir != "" && !exists(dir) {
			return fmt.Errorf("the directory %s is missing", dir)
		}
	}
	return nil
}

// staleness says how the module differs from the plan. It leaves vendor out.
func (m module) staleness(want plan) error {
	return cmp.Or(m.staleLines(want), m.staleCopy(want), m.work.stale(m.current))
}

// staleLines says how go.mod differs from the plan, in more than its layout.
func (m module) staleLines(want plan) error {
	if err := m.missing(); err != nil {
		return err
	}
	note, _ := gomod.Marked(replacement(m.current, gvisorModule).Syntax)
	if patched := strings.TrimPrefix(note, "for "); patched != want.upstream.Version {
		return fmt.Errorf("the fork is of gVisor %s, but the module now selects %s", patched, want.upstream.Version)
	}
	for _, path := range ourModules {
		have, wanted := replacement(m.current, path), replacement(want.file, path)
		if (have == nil) != (wanted == nil) || have != nil && have.New != wanted.New {
			return errors.New("the fork was made by another version of uto-stack, or in another cache")
		}
	}
	return nil
}

func (m module) staleCopy(want plan) error {
	if want.into == "" {
		return nil
	}
	edited, missing, added := m.copy.Changes()
	added = slices.DeleteFunc(added, forkdir.IsLitter)
	switch {
	case m.copy.Version == "":
		return fmt.Errorf("%s has no manifest", m.copy.Path)
	case len(edited) > 0:
		return fmt.Errorf("%s was edited", forkdir.Some(m.copy.Path, edited))
	case len(missing) > 0:
		return fmt.Errorf("%s is missing", forkdir.Some(m.copy.Path, missing))
	case len(added) > 0:
		return fmt.Errorf("%s was added, and must be moved away", forkdir.Some(m.copy.Path, added))
	case m.copy.Holds(want.files):
		return nil
	}
	have := m.copy.Packages()
	for _, pkg := range want.files.Packages() {
		if !slices.Contains(have, pkg) {
			return fmt.Errorf("%s lacks the package %s", m.copy.Path, path.Join(gvisorModule, pkg))
		}
	}
	return fmt.Errorf("%s was made by another version of uto-stack", m.copy.Path)
}

func (m module) checkVendors(ctx context.Context) error {
	for _, root := range m.vendorRoots() {
		if exists(draftDir(root)) {
			return needsApply(errors.New("a command that changes this module was interrupted, or is still running"))
		}
	}
	scratch, err := scratchDir(nil)
	if err != nil {
		return err
	}
	defer os.RemoveAll(scratch)
	vendors, err := m.vendors()
	for _, v := range vendors {
		if differs, err := v.draft(ctx, scratch); err != nil {
			return err
		} else if differs {
			return needsApply(fmt.Errorf("%s does not match the fork", vendorDir(v.root)))
		}
	}
	return err
}
