package cache

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
)

// CheckPrivate returns an error if a user other than this one and root could
// change what is in dir, an absolute path without symbolic links.
func CheckPrivate(dir string) error {
	return checkPath(dir, func(_ string, info fs.FileInfo) bool { return othersCanWrite(info) })
}

// checkPath checks dir and its parents. shared tells whether others can write one.
func checkPath(dir string, shared func(path string, info fs.FileInfo) bool) error {
	for path := dir; ; path = filepath.Dir(path) {
		info, err := os.Lstat(path)
		if err != nil {
			return err
		}
		// In a sticky parent, such as /tmp, only its owner can replace an entry.
		stickyParent := path != dir && info.Mode()&fs.ModeSticky != 0
		switch {
		case !info.IsDir():
			return fmt.Errorf("%s is not a directory", path)
		case !trustedOwner(info):
			return fmt.Errorf("%s belongs to another user", path)
		case shared(path, info) && !stickyParent:
			return fmt.Errorf("other users can write %s", path)
		case path == filepath.Dir(path):
			return nil
		}
	}
}
