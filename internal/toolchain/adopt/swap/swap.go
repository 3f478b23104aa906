// Package swap replaces several files and directories as one change. All is
// prepared in a pending directory, and then renamed into place in order. A
// failure undoes the renames, and after a kill [Recover] does.
package swap

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"syscall"
)

// Pending is the directory in which a change is prepared. The go command ignores it.
const Pending = ".uto-stack-pending"

const journal = "journal.json"

// Checkpoint is called before each step that changes the disk, so that a test can fail or stop there.
var Checkpoint = func() error { return nil }

// A Step replaces what is at Path.
type Step struct {
	Path string
	// Make creates the new file or directory at the path that it is given. If it is nil, Path is deleted.
	Make func(path string) error
}

// A record is a step in the journal. Path is relative to the root, and the others are fingerprints.
type record struct{ Path, Before, After string }

type change struct {
	root    string
	records []record
}

// Do takes all of the steps or none. Their paths must be on the file system of root.
func Do(root string, steps []Step) error {
	if len(steps) == 0 {
		return nil
	}
	c := change{root: root}
	if err := os.Mkdir(c.pending(""), 0o700); err != nil {
		return err
	}
	err := c.prepare(steps)
	if err == nil {
		if err = c.perform(); err != nil {
			if failure := c.undo(); failure != nil {
				return fmt.Errorf("%w, and then %w: repeat this", err, failure)
			}
		}
	}
	// The next Recover deletes what is left.
	_ = c.discard()
	return err
}

// Recover undoes a change that was killed. It touches only the paths that allowed accepts,
// as the journal may have come with somebody else's checkout.
func Recover(root string, allowed func(path string) bool) error {
	c := change{root: root}
	if info, err := os.Lstat(c.pending("")); errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil || !info.IsDir() {
		return fmt.Errorf("%s is in the way: move it away", c.pending(""))
	}
	text, err := os.ReadFile(c.pending(journal))
	if errors.Is(err, fs.ErrNotExist) {
		return c.discard()
	} else if err == nil {
		err = json.Unmarshal(text, &c.records)
	}
	for _, r := range c.records {
		if path := filepath.Join(root, r.Path); !allowed(path) {
			err = fmt.Errorf("%s is not this module's", path)
		}
	}
	if err == nil {
		err = c.undo()
	}
	if err != nil {
		return fmt.Errorf("cannot undo an interrupted command, as %w: %s has what it replaced; take what you need, delete it, and repeat this", err, c.pending(""))
	}
	return c.discard()
}

// Interrupted reports whether a change has begun to take its steps and has not ended.
func Interrupted(root string) bool { return exists(change{root: root}.pending(journal)) }

func (c change) pending(name string) string { return filepath.Join(c.root, Pending, name) }

// slot names a place in the pending directory for one step.
func (c change) slot(step int, use string) string { return c.pending(fmt.Sprint(step, ".", use)) }

func (c *change) prepare(steps []Step) error {
	if err := os.WriteFile(c.pending(".gitignore"), []byte("*\n"), 0o600); err != nil {
		return err
	}
	for i, step := range steps {
		// Directories that lead to the path appear with it, in the same rename.
		top, staged := step.Path, c.slot(i, "new")
		for !exists(filepath.Dir(top)) {
			top = filepath.Dir(top)
		}
		if step.Make != nil {
			below := staged + step.Path[len(top):]
			if err := errors.Join(Checkpoint(), os.MkdirAll(filepath.Dir(below), 0o755)); err != nil {
				return err
			}
			if err := step.Make(below); err != nil {
				return err
			}
		}
		r, err := c.record(top, staged)
		if err != nil {
			return err
		}
		c.records = append(c.records, r)
	}
	text, err := json.Marshal(c.records)
	if err == nil {
		err = WriteFile(c.pending(journal+".new"), text, 0o600)
	}
	if err != nil {
		return err
	}
	return rename(c.pending(journal+".new"), c.pending(journal))
}

func (c change) record(path, staged string) (r record, err error) {
	if r.Path, err = filepath.Rel(c.root, path); err != nil {
		return r, err
	}
	if r.After, err = fingerprint(staged); err != nil {
		return r, err
	}
	for _, earlier := range slices.Backward(c.records) {
		if earlier.Path == r.Path {
			r.Before = earlier.After
			return r, nil
		}
	}
	r.Before, err = fingerprint(path)
	return r, err
}

func (c change) perform() error {
	for i, r := range c.records {
		if err := put(c.slot(i, "new"), filepath.Join(c.root, r.Path), c.slot(i, "old")); err != nil {
			return err
		}
	}
	for _, r := range c.records {
		// Rmdir fails at the first directory that holds anything else, and at a link.
		for dir := filepath.Dir(filepath.Join(c.root, r.Path)); r.After == absent && syscall.Rmdir(dir) == nil; {
			dir = filepath.Dir(dir)
		}
	}
	if err := Checkpoint(); err != nil {
		return err
	}
	return os.Remove(c.pending(journal))
}

// undo goes backwards through the states that perform went through. It can be repeated.
func (c change) undo() error {
	for i, r := range slices.Backward(c.records) {
		path := filepath.Join(c.root, r.Path)
		// After an exchange, the slot of the new content has the old.
		var original string
		for _, slot := range []string{c.slot(i, "old"), c.slot(i, "new")} {
			if found, _ := fingerprint(slot); found == r.Before && found != absent {
				original = slot
			}
		}
		created := r.Before == absent && r.After != absent && !exists(c.slot(i, "new"))
		if original == "" && !created || r.Before == r.After {
			continue
		}
		now, err := fingerprint(path)
		switch {
		case err != nil:
			return err
		case now == r.Before:
			continue
		case now != r.After && now != absent:
			return fmt.Errorf("%s has changed since", path)
		case created:
			err = rename(path, c.slot(i, "new"))
		default:
			if err = errors.Join(os.MkdirAll(filepath.Dir(path), 0o755), os.RemoveAll(c.slot(i, "undone"))); err == nil {
				err = put(original, path, c.slot(i, "undone"))
			}
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// discard deletes the journal first, as it means nothing without the rest.
func (c change) discard() error {
	if err := errors.Join(os.RemoveAll(c.pending(journal)), Checkpoint()); err != nil {
		return err
	}
	return os.RemoveAll(c.pending(""))
}
