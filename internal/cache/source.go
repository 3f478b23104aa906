package cache

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
)

// CheckSource is CheckPrivate for the source of a module, and all that is in it.
// It lets a group write if that is this user alone, as many systems give each
// user such a group, and a umask to match.
func CheckSource(dir string) error {
	shared := func(path string, info fs.FileInfo) bool {
		return othersCanWrite(info) && !onlyOwnGroupCanWrite(path, info)
	}
	if err := checkPath(dir, shared); err != nil {
		return err
	}
	root, err := os.OpenRoot(dir)
	if err != nil {
		return err
	}
	defer root.Close()
	return fs.WalkDir(root.FS(), ".", func(name string, entry fs.DirEntry, err error) error {
		var info fs.FileInfo
		if err == nil {
			info, err = entry.Info()
		}
		switch path := filepath.Join(dir, name); {
		case errors.Is(err, fs.ErrNotExist): // it has just gone
		case errors.Is(err, fs.ErrPermission): // the go command cannot read it either
		case err != nil:
			return err
		case isHidden(name) && info.IsDir():
			return fs.SkipDir
		case isHidden(name):
		case !trustedOwner(info):
			return fmt.Errorf("%s belongs to another user", path)
		case info.Mode().Type() == fs.ModeSymlink:
			if !staysInSource(root, name) {
				return fmt.Errorf("%s is a link that leads out of the source", path)
			}
		case shared(path, info):
			return fmt.Errorf("other users can write %s", path)
		}
		return nil
	})
}

// isHidden is true of the likes of .git at the module's root, which no build reads.
func isHidden(name string) bool { return name != "." && strings.HasPrefix(name, ".") }

// staysInSource reports whether a link leads to what CheckSource checks.
func staysInSource(root *os.Root, name string) bool {
	if _, err := root.Stat(name); err != nil {
		return false
	}
	target, err := filepath.EvalSymlinks(filepath.Join(root.Name(), name))
	if err == nil {
		target, err = filepath.Rel(root.Name(), target)
	}
	return err == nil && !isHidden(target)
}
