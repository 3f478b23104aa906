package forkdir

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"syscall"

	"github.com/google/renameio/v2/maybe"

	"github.com/uto-stack/uto-stack/internal/cache"
)

// CheckOverwrite refuses a directory with a file that is neither in its manifest nor one of files.
func (d Dir) CheckOverwrite(files Files) error {
	_, _, added := d.Changes()
	foreign := slices.DeleteFunc(added, func(name string) bool {
		content, wanted := files[name]
		return wanted && Hash(content) == d.Found[name] || !wanted && IsLitter(name)
	})
	if len(foreign) > 0 {
		return fmt.Errorf("uto-stack did not write %s: move it away, or choose another directory", Some(d.Path, foreign))
	}
	return nil
}

// Update makes the directory hold files, which come from [Files.AddManifest], and returns
// lines for the user. At each step the manifest lists all that Update has written,
// so a later Update or Delete can go on from wherever this one stops.
func (d Dir) Update(files Files) (notes string, err error) {
	if err := d.CheckOverwrite(files); err != nil || d.Holds(files) {
		return "", err
	}
	notes, err = d.deleteAllBut(files)
	if err != nil {
		return notes, err
	}
	changed, listed := Files{}, files.hashes()
	for name, content := range files {
		if name != ManifestName && d.Found[name] != listed[name] {
			changed[name] = content
		}
	}
	// The old hashes stay for now, so that a file that is still old does not look edited.
	maps.Copy(listed, d.Written)
	if err := d.writeManifest(formatManifest(d.Version, listed)); err != nil {
		return notes, err
	}
	if err := changed.Write(d.Path); err != nil {
		return notes, err
	}
	return notes, d.writeManifest(files[ManifestName])
}

// Delete deletes the files that the manifest lists and then the manifest, and returns lines for the user.
func (d Dir) Delete() (notes string, err error) {
	notes, err = d.deleteAllBut(nil)
	if err == nil && d.Written[ManifestName] != "" {
		err = d.deleteFile(ManifestName)
	}
	if _, _, added := d.Changes(); len(added) > 0 {
		notes += "\nleft " + Some(d.Path, added) + ", which uto-stack did not write"
	}
	return notes, err
}

// deleteAllBut saves the edits that files would replace, and deletes the listed files that it lacks.
func (d Dir) deleteAllBut(files Files) (notes string, err error) {
	edited, _, _ := d.Changes()
	notes, err = Save(d.Path, slices.DeleteFunc(edited, func(name string) bool {
		content, wanted := files[name]
		return wanted && Hash(content) == d.Found[name]
	}))
	for name := range d.Found {
		if _, wanted := files[name]; err == nil && !wanted && d.Written[name] != "" && name != ManifestName {
			err = d.deleteFile(name)
		}
	}
	return notes, err
}

// deleteFile also deletes the directories that it leaves empty.
func (d Dir) deleteFile(name string) error {
	file := filepath.Join(d.Path, name)
	err := os.Remove(file)
	// Rmdir fails at the first directory that holds anything, and at a link.
	for dir := filepath.Dir(file); syscall.Rmdir(dir) == nil; {
		dir = filepath.Dir(dir)
	}
	return err
}

func (d Dir) writeManifest(text []byte) error {
	if err := os.MkdirAll(d.Path, 0o755); err != nil {
		return err
	}
	return maybe.WriteFile(filepath.Join(d.Path, ManifestName), text, 0o644)
}

// Write creates the files below dir. It replaces a link, and does not write through it.
func (f Files) Write(dir string) error {
	for name, content := range f {
		file := filepath.Join(dir, name)
		if err := os.MkdirAll(filepath.Dir(file), 0o755); err != nil {
			return err
		}
		if err := os.Remove(file); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
		if err := os.WriteFile(file, content, 0o644); err != nil {
			return err
		}
	}
	return nil
}

// Cache returns a directory of the cache that has the files.
func (f Files) Cache(kind string) (string, error) {
	var parts []string
	for _, name := range slices.Sorted(maps.Keys(f)) {
		parts = append(parts, name, string(f[name]))
	}
	return cache.Dir(kind, cache.Key(parts...), f.Write)
}

// Save copies files of dir to the cache, as somebody's work may be in them, and returns a line that says where.
func Save(dir string, names []string) (note string, err error) {
	if len(names) == 0 {
		return "", nil
	}
	files := Files{}
	for _, name := range names {
		files[name], err = os.ReadFile(filepath.Join(dir, name))
		if err != nil {
			return "", fmt.Errorf("cannot save a changed file (%w): move it away", err)
		}
	}
	saved, err := files.Cache("edited")
	if err != nil {
		return "", err
	}
	return fmt.Sprintf("\n%s was edited, and is saved in %s", Some(dir, names), saved), cache.Keep(saved)
}

// Some names the first of the files in dir, and counts the rest.
func Some(dir string, names []string) string {
	if len(names) == 1 {
		return filepath.Join(dir, names[0])
	}
	return fmt.Sprintf("%s (and %d more)", filepath.Join(dir, names[0]), len(names)-1)
}
