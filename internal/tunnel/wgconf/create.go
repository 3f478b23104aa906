package wgconf

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
)

// creations are the files and directories to remove if a later step fails.
type creations []string

// file creates a private file, and its directory if need be.
func (c *creations) file(path, text string) error {
	c.directory(filepath.Dir(path))
	// O_EXCL also refuses a symbolic link, even one that leads nowhere.
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if errors.Is(err, fs.ErrExist) {
		return fmt.Errorf("%s: %w, so nothing was written: move it away, or give another --dir", path, fs.ErrExist)
	}
	if err == nil {
		*c = append(*c, path)
		_, err = file.WriteString(text)
		err = cmp.Or(err, file.Sync(), file.Close())
	}
	if err != nil {
		return fmt.Errorf("%s: %w, so nothing was written: give a --dir that you can write to", path, errors.Unwrap(err))
	}
	return nil
}

// directory reports no error, because creating a file in it will.
func (c *creations) directory(path string) {
	if _, err := os.Lstat(path); !errors.Is(err, fs.ErrNotExist) || path == filepath.Dir(path) {
		return
	}
	c.directory(filepath.Dir(path))
	if os.Mkdir(path, 0o700) == nil {
		*c = append(*c, path)
	}
}

func (c *creations) remove() {
	for _, path := range slices.Backward(*c) {
		_ = os.Remove(path)
	}
}
