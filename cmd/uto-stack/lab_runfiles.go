package main

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
)

// resultFiles are written beside their places, and moved there when all are
// whole. So a run that fails leaves earlier results as they were.
type resultFiles struct {
	// source is the scenario, which no result may replace.
	source string
	files  []*resultFile
	// err is the first failure of create.
	err error
}

type resultFile struct {
	*bufio.Writer
	file *os.File
	// draft is nil for a pipe or a device, which is written in place.
	draft *draft
	path  string
}

// create returns nil for the empty path, and after a failure.
func (r *resultFiles) create(flag, path string) *resultFile {
	if path == "" || r.err != nil {
		return nil
	}
	f, err := r.open(path)
	if err != nil {
		r.err = fmt.Errorf("cannot write %s: %w: give --%s another file", path, cmp.Or(errors.Unwrap(err), err), flag)
		return nil
	}
	f.Writer = bufio.NewWriter(f.file)
	r.files = append(r.files, &f)
	return &f
}

func (r *resultFiles) open(path string) (f resultFile, err error) {
	if old, missing := os.Stat(path); missing == nil {
		if source, err := os.Stat(r.source); err == nil && os.SameFile(old, source) {
			return f, errors.New("it is the scenario")
		}
		// This refuses a folder and a read-only file. A pipe or device stays open.
		f.file, err = os.OpenFile(path, os.O_WRONLY, 0)
		if err != nil || !old.Mode().IsRegular() {
			return f, err
		}
		f.file.Close()
		path, err = filepath.EvalSymlinks(path)
		if err != nil {
			return f, err
		}
	}
	f.path, err = filepath.Abs(path)
	if err != nil {
		return f, err
	}
	if slices.ContainsFunc(r.files, func(other *resultFile) bool { return other.path == f.path }) {
		return f, errors.New("another flag names it too")
	}
	f.draft, err = newDraft(f.path)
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
		f.discard()
	}
}

func (f *resultFile) discard() {
	f.file.Close()
	if f.draft != nil {
		_ = f.draft.Cleanup() // It reports that the file is closed, but removes it.
	}
}

// captureFile is the one result that is written during the runs. If that fails, it
// is discarded at once, which leaves room for the others.
type captureFile struct {
	// to is one of files, or nil.
	to    *resultFile
	files *resultFiles
	warn  func(error)
	err   error
}

func (c *captureFile) Write(p []byte) (int, error) {
	n, err := c.to.Write(p)
	c.check(err)
	return n, err
}

func (c *captureFile) flush() {
	if c.to != nil {
		c.check(c.to.Flush())
	}
}

func (c *captureFile) check(err error) {
	if err != nil && c.err == nil {
		c.err = fmt.Errorf("the capture was not saved: %w: make room, or give --pcap another file", err)
		c.to.discard()
		c.files.files = slices.DeleteFunc(c.files.files, func(f *resultFile) bool { return f == c.to })
		c.warn(err)
	}
}
