package adopt

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"
	"sync"

	"github.com/google/renameio/v2/maybe"

	"github.com/uto-stack/uto-stack/internal/gotool"
	"github.com/uto-stack/uto-stack/internal/toolchain/forkdir"
)

// A state is what a command leaves in the module.
type state struct {
	mod modFile
	sum []byte
	// copy is the place of the copy, if there is to be one, and files is its content.
	copy  forkdir.Dir
	files forkdir.Files
}

// A step changes one thing, and returns lines for the user. If it fails, those still say where it has saved edits.
type step func() (notes string, err error)

// steps leads from the module as it is to the next state, and refuses before it changes anything.
// The order lets the same command go on after any step: go.mod names an old copy until
// that is gone, and go.work and vendor are compared with go.mod on each run.
func (m module) steps(ctx context.Context, next state) (steps []step, err error) {
	if err := next.copy.CheckOverwrite(next.files); err != nil {
		return nil, err
	}
	if !next.copy.Holds(next.files) {
		steps = append(steps, func() (string, error) { return next.copy.Update(next.files) })
	}
	if m.copy.Path != "" && m.copy.Path != next.copy.Path {
		steps = append(steps, m.copy.Delete)
	}
	// The go command only adds lines to go.sum here, so the old go.mod works with the new one.
	steps = append(steps, rewrite(m.path("go.sum"), m.sum, string(next.sum), "")...)

	forked := ourDir(next.mod, gvisorModule) != ""
	files := rewrite(m.path("go.mod"), m.mod, next.mod.Text, "")
	if m.work != nil {
		work, err := m.work.fitted(next.mod, forked)
		if err != nil {
			return nil, err
		}
		files = append(files, rewrite(m.work.path, m.work.text, work.Text, "\nupdated "+m.work.path)...)
	}
	// The go line of go.work must never be below that of go.mod.
	if forked {
		slices.Reverse(files)
	}
	steps = append(steps, files...)

	last, err := m.vendorSteps(ctx, forked, len(steps) > 0)
	return append(steps, last...), err
}

// vendorSteps looks for edits at once if the steps before it are changing the sources of vendor.
func (m module) vendorSteps(ctx context.Context, forked, changing bool) (steps []step, err error) {
	vendors, err := m.vendors()
	var flags []string
	if !forked {
		flags = []string{"-e"} // the code may still import the library
	}
	for _, v := range vendors {
		if !forked && !slices.ContainsFunc(slices.Collect(maps.Values(v.sources)), isFork) {
			continue
		}
		var saved string
		protect := sync.OnceValue(func() error {
			edited, err := v.edits(ctx, m)
			if err == nil {
				saved, err = forkdir.Save(vendorDir(v.root), edited)
			}
			return err
		})
		if changing && protect() != nil {
			return nil, protect()
		}
		steps = append(steps, func() (string, error) {
			notes, err := v.update(ctx, protect, flags...)
			if err != nil {
				return saved, err
			}
			return notes + saved, nil
		})
	}
	return steps, err
}

// rewrite returns the step, if one is needed, that replaces a file in one rename. A link stays one.
func rewrite(path string, old []byte, text, note string) []step {
	if string(old) == text {
		return nil
	}
	return []step{func() (string, error) {
		if now, _ := os.ReadFile(path); string(now) != string(old) {
			return "", fmt.Errorf("%s has changed meanwhile", path)
		}
		if err := maybe.WriteFile(resolved(path), []byte(text), 0o644); err != nil {
			return "", err
		}
		return note, nil
	}}
}

// change takes the steps to the next state, until ctx ends.
func (m module) change(ctx context.Context, next state) (notes string, err error) {
	steps, err := m.steps(ctx, next)
	if err != nil {
		return "", err
	}
	for _, step := range steps {
		var note string
		err := ctx.Err()
		if err == nil {
			note, err = step()
		}
		notes += note
		if err != nil {
			// The cause comes second, as the go command's can have many lines.
			return "", fmt.Errorf("%s. It stopped here: %w%s", m.unfinished(next), err, notes)
		}
	}
	return notes, nil
}

// unfinished tells the user what a failed step has left, and how to go on. No step is rolled back.
func (m module) unfinished(next state) string {
	done := "go.mod is not changed yet"
	if now, _ := os.ReadFile(m.path("go.mod")); string(now) == next.mod.Text {
		done = "go.mod is changed already"
	}
	back := "`uto-stack fork remove` to take the fork out"
	if ourDir(next.mod, gvisorModule) == "" {
		back = "`uto-stack fork apply` to keep the fork"
	}
	return fmt.Sprintf("the change is unfinished (%s), so the module may not build: repeat this command to finish it, or run %s", done, back)
}

// openToChange waits for other commands on the module, and puts in place a vendor directory that one has left.
func openToChange(ctx context.Context, dir string) (m module, lock *os.File, err error) {
	root, err := gotool.ModuleRoot(dir)
	if err == nil {
		lock, err = os.Open(root)
	}
	if err != nil {
		return m, nil, err
	}
	lockIfPossible(lock)
	m, err = open(ctx, root)
	for _, root := range m.vendorRoots() {
		if err == nil {
			err = recoverVendor(root)
		}
	}
	if err != nil {
		return m, nil, errors.Join(err, lock.Close())
	}
	return m, lock, nil
}
