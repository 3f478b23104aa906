package swap

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
)

// absent is the fingerprint of a path that has nothing.
const absent = ""

// fingerprint stands for the names and the content of all that is at root.
func fingerprint(root string) (string, error) {
	if !exists(root) {
		return absent, nil
	}
	sum := sha256.New()
	err := filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
		var content []byte
		if err == nil && entry.Type().IsRegular() {
			content, err = os.ReadFile(path)
		}
		fmt.Fprintf(sum, "%q %d\n%s", path[len(root):], len(content), content)
		return err
	})
	return hex.EncodeToString(sum.Sum(nil)), err
}

func exists(path string) bool {
	_, err := os.Lstat(path)
	return !errors.Is(err, fs.ErrNotExist)
}

// put moves from to path, and what was there to aside. Either may be absent. Path
// is never missing meanwhile, unless it is a directory and cannot be exchanged.
func put(from, path, aside string) error {
	old, err := os.Lstat(path)
	switch {
	case err != nil && !exists(from):
		return nil
	case err != nil:
		return rename(from, path)
	case !exists(from):
		return setAside(path, aside)
	}
	if err := Checkpoint(); err != nil {
		return err
	}
	if exchange(from, path) == nil {
		return rename(from, aside)
	}
	if old.IsDir() {
		err = setAside(path, aside)
	} else {
		err = Copy(path, aside)
	}
	if err != nil {
		return err
	}
	return rename(from, path)
}

// setAside moves path into the pending directory. Overlayfs cannot rename a directory of a
// lower layer, such as one that a Dockerfile has copied, so that is copied and then deleted.
func setAside(path, aside string) error {
	if err := rename(path, aside); !errors.Is(err, syscall.EXDEV) {
		return err
	}
	err := filepath.WalkDir(path, func(from string, entry fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		if entry.IsDir() {
			return os.Mkdir(aside+from[len(path):], 0o755)
		}
		return Copy(from, aside+from[len(path):])
	})
	if err = errors.Join(err, Checkpoint()); err != nil {
		return err
	}
	return os.RemoveAll(path)
}

// osRename is replaced in tests.
var osRename = os.Rename

func rename(from, to string) error {
	if err := Checkpoint(); err != nil {
		return err
	}
	return osRename(from, to)
}

// WriteFile creates a file with exactly that mode, and waits until it is on the disk.
func WriteFile(path string, content []byte, mode fs.FileMode) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
	if err != nil {
		return err
	}
	_, err = file.Write(content)
	return errors.Join(err, file.Chmod(mode), file.Sync(), file.Close())
}

// Copy copies a file or a symbolic link over another, and makes the directories that lead to it.
func Copy(from, to string) error {
	info, err := os.Lstat(from)
	if err != nil {
		return err
	}
	if err := errors.Join(os.MkdirAll(filepath.Dir(to), 0o755), os.RemoveAll(to)); err != nil {
		return err
	}
	if target, err := os.Readlink(from); err == nil {
		return os.Symlink(target, to)
	}
	if !info.Mode().IsRegular() {
		return fmt.Errorf("%s is no file: move it away", from)
	}
	content, err := os.ReadFile(from)
	if err != nil {
		return err
	}
	return os.WriteFile(to, content, info.Mode().Perm())
}
