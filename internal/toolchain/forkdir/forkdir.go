// Package forkdir makes and reads the directory that `fork apply --into` or `fork export`
// writes: the patched gVisor, the library, and a manifest that tells our files from others.
package forkdir

import (
	"bytes"
	_ "embed"
	"errors"
	"fmt"
	gofmt "go/format"
	"io/fs"
	"maps"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/aymanbagabas/go-udiff"
)

// The directory's name, and those of the two modules in it.
const (
	Name    = "uto-stack-fork"
	GVisor  = "gvisor"
	Library = "uto-stack"
)

//go:embed readme.txt
var readme string

// notice heads each file of gVisor that is changed, as section 4(b) of the Apache License 2.0 asks.
const notice = "// This file was modified by the uto-stack Authors: see " + diffName + ".\n\n"

const diffName = "gvisor.diff"

// A Source is what the directory is made from.
type Source struct {
	Version           string // of gVisor
	Upstream, Patched string // directories of gVisor
	Library           string // a directory, or empty if the module has its own
}

// Files holds content by path, with forward slashes.
type Files map[string][]byte

// Files returns the directory's content but for its manifest, with the given packages of gVisor.
func (s Source) Files(packages []string) (Files, error) {
	files := Files{
		"README.md":      fmt.Appendf(nil, readme, s.Version),
		".gitattributes": []byte("# Git must not convert line ends here.\n* -text\n"),
		".gitignore":     []byte("# The build needs every file here, whatever the repository ignores.\n!*\n.DS_Store\n.*.sw?\n*~\n"),
	}
	patched, err := readPackages(os.DirFS(s.Patched), packages)
	if err != nil {
		return nil, err
	}
	for _, name := range slices.Sorted(maps.Keys(patched)) {
		after := patched[name]
		before, err := os.ReadFile(filepath.Join(s.Upstream, name))
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return nil, err
		}
		if err == nil && !bytes.Equal(before, after) {
			// A hook is one line, and a team's gofmt would report or rewrite that.
			after, err = gofmt.Source(append([]byte(notice), after...))
			if err != nil {
				return nil, fmt.Errorf("formatting the patched %s: %w", name, err)
			}
			files[diffName] = append(files[diffName], udiff.Unified("a/"+name, "b/"+name, string(before), string(after))...)
		}
		files[path.Join(GVisor, name)] = after
	}
	if s.Library != "" {
		library, err := ReadFiles(s.Library)
		if err != nil {
			return nil, err
		}
		for name, content := range library {
			if !strings.HasPrefix(name, ".") { // the cache's own marks
				files[path.Join(Library, name)] = content
			}
		}
	}
	return files, nil
}

// With \n in place of ^, the search can skip ahead, and is many times faster.
var embedDirective = regexp.MustCompile(`\n//go:embed (.*)`)

// readPackages returns the files that packages need to build, and the licences above them.
func readPackages(tree fs.FS, packages []string) (Files, error) {
	patterns := []string{"go.mod"}
	for _, pkg := range packages {
		patterns = append(patterns, path.Join(pkg, "*"))
		for dir := pkg; dir != "."; {
			dir = path.Dir(dir)
			for _, legal := range []string{"LICENSE*", "NOTICE*", "AUTHORS*", "PATENTS*"} {
				patterns = append(patterns, path.Join(dir, legal))
			}
		}
	}
	slices.Sort(patterns)
	files := Files{}
	for patterns = slices.Compact(patterns); len(patterns) > 0; patterns = patterns[1:] {
		matches, err := fs.Glob(tree, patterns[0])
		if err != nil {
			return nil, err
		}
		for _, name := range matches {
			if info, err := fs.Stat(tree, name); err != nil {
				return nil, err
			} else if files[name] != nil || info.IsDir() || strings.HasSuffix(name, "_test.go") {
				continue
			}
			content, err := fs.ReadFile(tree, name)
			if err != nil {
				return nil, err
			}
			files[name] = content
			for _, directive := range embedDirective.FindAllSubmatch(content, -1) {
				for pattern := range strings.FieldsSeq(string(directive[1])) {
					patterns = append(patterns, path.Join(path.Dir(name), pattern))
				}
			}
		}
	}
	return files, nil
}

// ReadFiles reads all below dir but directories and .git. It follows no link, and gives no content for one.
// A missing dir is empty.
func ReadFiles(dir string) (Files, error) {
	files := Files{}
	if _, err := os.Lstat(dir); errors.Is(err, fs.ErrNotExist) {
		return files, nil
	}
	err := fs.WalkDir(os.DirFS(dir), ".", func(name string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return fmt.Errorf("in %s: %w", dir, err)
		case name == ".git" && entry.IsDir():
			return fs.SkipDir
		case entry.Type().IsRegular():
			files[name], err = os.ReadFile(filepath.Join(dir, name))
		case !entry.IsDir():
			files[name] = nil
		}
		return err
	})
	return files, err
}
