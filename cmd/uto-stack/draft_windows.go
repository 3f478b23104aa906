package main

import (
	"os"
	"path/filepath"
)

// A draft is written beside a file, and then takes its place. Package renameio has none for Windows.
type draft struct {
	*os.File
	path string
}

func newDraft(path string) (*draft, error) {
	file, err := os.CreateTemp(filepath.Dir(path), "."+filepath.Base(path))
	return &draft{file, path}, err
}

func (d *draft) CloseAtomicallyReplace() error {
	if err := d.Close(); err != nil {
		return err
	}
	return os.Rename(d.Name(), d.path)
}

func (d *draft) Cleanup() error { return os.Remove(d.Name()) }
