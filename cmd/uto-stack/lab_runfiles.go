package main

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"

	"github.com/google/renameio/v2"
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
	// draft is nil for a pipe or a device, which is written in place.
	draft *renameio.PendingFile
	path  string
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
	if old, missing := os.Stat(path); missing == nil {
		if source, err := os.Stat(r.source); err == nil && os.SameFile(old, source) {
			return f, errors.New("it is the scenario")
		}
		// This refuses a folder and a read-only file. A pipe or device stays open.
		if f.file, err = os.OpenFile(path, os.O_WRONLY, 0); err != nil || !old.Mode().IsRegular() {
			return f, err
		}
		f.file.Close()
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
	f.draft, err = renameio.NewPendingFile(f.path, renameio.WithTempDir(filepath.Dir(f.path)), renameio.WithPermissions(0o666), renameio.WithExistingPermissions())
	if err == nil {
		f.file = f.draft.File
	}
	return f, err
}

func (r *resultFiles) commit() error {
	for _, f := range r.files {
		err := f.Flush()
		if err == nil && f.draft != nil {
			err = f.draft.Sync() // Some file systems report a full disk only now.
		}
		if err != nil {
			return fmt.Errorf("%w: make room, or give another file", err)
		}
	}
	for _, f := range r.files {
		if f.draft == nil {
			continue
		}
		if err := f.draft.CloseAtomicallyReplace(); err != nil {
			return err
		}
	}
	return nil
}

// discard removes what commit has not moved.
func (r *resultFiles) discard() {
	for _, f := range r.files {
		if f.file.Close(); f.draft != nil {
			_ = f.draft.Cleanup() // It reports that the file is closed, but removes it.
		}
	}
}
