package main

import (
	"bufio"
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
)

// resultFiles are written beside their places, and moved there when all are
// whole. So a run that fails leaves earlier results as they were.
type resultFiles struct {
	// source is the scenario, which no result may replace.
	source string
	files  []resultFile
	// err is the first failure of create.
	err error
}

type resultFile struct {
	*bufio.Writer
	file *os.File
	path string
}

// create returns nil for the empty path, and after a failure.
func (r *resultFiles) create(flag, path string) io.Writer {
	if path == "" || r.err != nil {
		return nil
	}
	f, err := r.open(path)
	if err != nil {
		r.err = fmt.Errorf("cannot write %s: %w: give --%s another file", path, cmp.Or(errors.Unwrap(err), err), flag)
		return nil
	}
	f.Writer = bufio.NewWriter(f.file)
	r.files = append(r.files, f)
	return f
}

func (r *resultFiles) open(path string) (f resultFile, err error) {
	mode := os.FileMode(0o666)
	if old, missing := os.Stat(path); missing == nil {
		if source, err := os.Stat(r.source); err == nil && os.SameFile(old, source) {
			return f, errors.New("it is the scenario")
		}
		// This refuses a folder and a read-only file. A pipe or device stays open.
		if f.file, err = os.OpenFile(path, os.O_WRONLY, 0); err != nil || !old.Mode().IsRegular() {
			return f, err
		}
		f.file.Close()
		mode = old.Mode().Perm()
		if path, err = filepath.EvalSymlinks(path); err != nil {
			return f, err
		}
	}
	if f.path, err = filepath.Abs(path); err != nil {
		return f, err
	}
	if slices.ContainsFunc(r.files, func(other resultFile) bool { return other.path == f.path }) {
		return f, errors.New("another flag names it too")
	}
	f.file, err = os.OpenFile(filepath.Join(filepath.Dir(f.path), ".uto-stack-"+rand.Text()), os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
	return f, err
}

func (r *resultFiles) commit() error {
	for _, f := range r.files {
		if err := cmp.Or(f.Flush(), f.file.Close()); err != nil {
			return fmt.Errorf("%w: make room, or give another file", err)
		}
	}
	for _, f := range r.files {
		if f.path == "" {
			continue
		}
		if err := os.Rename(f.file.Name(), f.path); err != nil {
			return err
		}
	}
	return nil
}

// discard removes what commit has not moved.
func (r *resultFiles) discard() {
	for _, f := range r.files {
		if f.file.Close(); f.path != "" {
			os.Remove(f.file.Name())
		}
	}
}
