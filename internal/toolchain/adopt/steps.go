package adopt

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/uto-stack/uto-stack/internal/cache"
	"github.com/uto-stack/uto-stack/internal/toolchain/adopt/forkdir"
	"github.com/uto-stack/uto-stack/internal/toolchain/adopt/swap"
)

// A state is what a command leaves in the module.
type state struct {
	mod modFile
	sum []byte
	// into is the directory of the copy, if there is one, and files its content.
	into  string
	files forkdir.Files
	// checking is set if a workspace may go on with another module's fork.
	checking bool
	// vendor has the vendor directories that change.
	vendor []vendored
}

// steps leads from the module as it is to the next state, and returns lines for the
// user too. A directory appears before go.mod names it, and goes after.
func (m module) steps(next state) (steps []swap.Step, notes string, err error) {
	if next.into != "" {
		if steps, notes, err = writeCopy(next.into, next.files); err != nil {
			return nil, "", err
		}
	}
	// The go command only adds lines to go.sum here, so the old go.mod works with the new one.
	if string(next.sum) != string(m.sum) {
		steps = append(steps, writeFile(m.path("go.sum"), next.sum))
	}
	var files []swap.Step
	if m.work != nil {
		work, err := m.work.fitted(next.mod, true)
		if err != nil {
			return nil, "", err
		}
		if work.Text != string(m.work.text) {
			files = append(files, writeFile(m.work.path, []byte(work.Text)))
			notes += "\nupdated " + m.work.path
		}
	}
	if next.mod.Text != string(m.mod) {
		files = append(files, writeFile(m.path("go.mod"), []byte(next.mod.Text)))
	}
	// The go line of go.work must never be below that of go.mod.
	if ourDir(next.mod, gvisorModule) == "" {
		slices.Reverse(files)
	}
	steps = append(steps, files...)
	for _, v := range next.vendor {
		if v.untidy != nil {
			notes += "\n" + v.untidy.Error()
			continue
		}
		saved, err := saveEdited(v.dir, v.edited)
		if err != nil {
			return nil, "", err
		}
		steps = append(steps, writeDir(v.dir, v.files, v.kept))
		notes += "\nupdated " + v.dir + saved
	}
	if m.copy.Path != "" && m.copy.Path != next.into && len(m.copy.Found) > 0 {
		step, note, err := deleteCopy(m.copy)
		return append(steps, step), notes + note, err
	}
	return steps, notes, nil
}

func writeCopy(into string, files forkdir.Files) (steps []swap.Step, notes string, err error) {
	old, err := forkdir.Read(into)
	if err != nil {
		return nil, "", err
	}
	edited, _, added := old.Changes()
	var litter, foreign []string
	for _, name := range added {
		switch content, wanted := files[name]; {
		case wanted && forkdir.Hash(content) == old.Found[name]:
		case !wanted && forkdir.IsLitter(name):
			litter = append(litter, name)
		default:
			foreign = append(foreign, name)
		}
	}
	if len(foreign) > 0 {
		return nil, "", fmt.Errorf("uto-stack did not write %s: move it away, or give --into another directory", some(into, foreign))
	}
	if old.Holds(files) {
		return nil, "", nil
	}
	notes, err = saveEdited(into, edited)
	return []swap.Step{writeDir(into, files, litter)}, notes, err
}

// deleteCopy leaves the files that the manifest does not list.
func deleteCopy(old forkdir.Dir) (step swap.Step, notes string, err error) {
	edited, _, added := old.Changes()
	notes, err = saveEdited(old.Path, edited)
	if len(added) == 0 {
		return swap.Step{Path: old.Path}, notes, err
	}
	return writeDir(old.Path, nil, added), notes + "\nleft " + some(old.Path, added) + ", which uto-stack did not write", err
}

// saveEdited copies files to the cache, as somebody's work may be in them.
func saveEdited(dir string, names []string) (note string, err error) {
	if len(names) == 0 {
		return "", nil
	}
	var parts []string
	for _, name := range names {
		// A link may lead nowhere, and Copy reports any other error.
		content, _ := os.ReadFile(filepath.Join(dir, name))
		parts = append(parts, name, string(content))
	}
	saved, err := cache.Dir("edited", cache.Key(parts...), func(draft string) error { return copyFiles(dir, draft, names) })
	if err != nil {
		return "", err
	}
	return fmt.Sprintf("\n%s was edited, and is saved in %s", some(dir, names), saved), cache.Keep(saved)
}

// writeDir replaces a directory with files, and with those of its own that are to be kept.
func writeDir(dir string, files forkdir.Files, kept []string) swap.Step {
	return swap.Step{Path: dir, Make: func(draft string) error {
		if err := files.Write(draft); err != nil {
			return err
		}
		return copyFiles(dir, draft, kept)
	}}
}

func copyFiles(from, to string, names []string) error {
	for _, name := range names {
		if err := swap.Copy(filepath.Join(from, name), filepath.Join(to, name)); err != nil {
			return err
		}
	}
	return nil
}

// writeFile keeps the file's mode.
func writeFile(path string, content []byte) swap.Step {
	mode := fs.FileMode(0o644)
	if info, err := os.Stat(path); err == nil {
		mode = info.Mode().Perm()
	}
	return swap.Step{Path: path, Make: func(draft string) error { return swap.WriteFile(draft, content, mode) }}
}
