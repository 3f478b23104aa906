// Package export writes the patched netstack and the library as one module under
// another name, which needs no replace directive.
package export

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/mod/module"

	"github.com/uto-stack/uto-stack/fork"
	"github.com/uto-stack/uto-stack/internal/gotool"
	"github.com/uto-stack/uto-stack/internal/gvisorversion"
	"github.com/uto-stack/uto-stack/internal/toolchain/forkdir"
)

// Request says what to write where.
type Request struct {
	Dir, Module string
	// GVisor is a version. Empty means the one that Dir has, or else that of Selected.
	GVisor   string
	Selected func() (version string, err error)
}

// CheckModule returns an error for a module path that the export cannot have.
func CheckModule(name string) error {
	if err := module.CheckPath(name); err != nil {
		return fmt.Errorf("%w: give the path that importers will use, such as example.com/netstack", errors.Unwrap(err))
	}
	if name == gvisorversion.Module || name == forkdir.LibraryModule {
		return errors.New("that module exists: give a path of your own, such as example.com/netstack")
	}
	return nil
}

// Write makes the directory hold the module, and returns text for the user.
func Write(ctx context.Context, r Request) (string, error) {
	dir, err := readOwn(r.Dir)
	if err != nil {
		return "", err
	}
	version := cmp.Or(r.GVisor, dir.Version)
	if version == "" {
		version, err = r.Selected()
		if err != nil {
			return "", err
		}
	}
	source, err := patched(ctx, version)
	if err != nil {
		return "", err
	}
	files, err := moduleFiles(source, r.Module)
	if err != nil {
		return "", err
	}
	files.AddManifest(source.Version)
	// The repository's own files, such as its workflows, stay unless they are in the way.
	maps.DeleteFunc(dir.Found, func(name, _ string) bool { return dir.Written[name] == "" && !inTheWay(name, files) })
	notes, err := dir.Update(files)
	if err != nil {
		return "", err
	}
	return fmt.Sprintf("%s holds module %s, with the patched gVisor %s%s", r.Dir, r.Module, source.Version, notes), nil
}

// readOwn reads a directory that is an earlier export, or has nothing but hidden files such as .git.
func readOwn(name string) (forkdir.Dir, error) {
	name, err := filepath.Abs(name)
	if err != nil {
		return forkdir.Dir{}, err
	}
	entries, err := os.ReadDir(name)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return forkdir.Dir{}, fmt.Errorf("%w: give a new or empty directory", err)
	}
	other := slices.IndexFunc(entries, func(e fs.DirEntry) bool { return !forkdir.IsLitter(e.Name()) })
	var dir forkdir.Dir
	if other < 0 || slices.ContainsFunc(entries, func(e fs.DirEntry) bool { return e.Name() == forkdir.ManifestName }) {
		dir, err = forkdir.Read(name)
		if err != nil {
			return dir, err
		}
	}
	if other >= 0 && dir.Written["go.mod"] == "" {
		return dir, fmt.Errorf("%s has %s, and `fork export` did not write it: give a new or empty directory", name, entries[other].Name())
	}
	return dir, nil
}

// inTheWay reports whether a file, or a link, has the name of one of files or of a folder above one.
func inTheWay(name string, files forkdir.Files) bool {
	for wanted := range files {
		if wanted == name || strings.HasPrefix(wanted, name+"/") {
			return true
		}
	}
	return false
}

func patched(ctx context.Context, version string) (s forkdir.Source, err error) {
	s.Upstream, err = gotool.Download(ctx, gvisorversion.Module, version)
	if err != nil {
		return s, fmt.Errorf("%w; a gVisor that needs a later Go also needs GOTOOLCHAIN=auto, and `--gvisor %s` needs none", err, gvisorversion.Default)
	}
	// The name may have been a commit's or a branch's.
	_, s.Version, _ = strings.Cut(filepath.Base(s.Upstream), "@")
	// Nothing compiles the module before it is published, so a patch that fits is not enough.
	if !gvisorversion.Works(s.Version) {
		return s, fmt.Errorf("the patch is not known to work on gVisor %s, and the nearest version that works is %[2]s: add `--gvisor %[2]s`",
			s.Version, gvisorversion.Nearest(s.Version))
	}
	s.Patched, err = fork.Netstack(s.Upstream, s.Version)
	if err != nil {
		return s, err
	}
	s.Library, err = forkdir.WriteLibrary(s.Version)
	return s, err
}
