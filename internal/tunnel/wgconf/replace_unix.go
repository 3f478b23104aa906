//go:build unix

package wgconf

import (
	"os"
	"path/filepath"
	"syscall"

	"github.com/google/renameio/v2"
)

func lockExclusively(file *os.File) error { return syscall.Flock(int(file.Fd()), syscall.LOCK_EX) }

// replace changes a file's content atomically. It keeps the mode and the
// owner, and a symbolic link to the file stays a link.
func replace(path string, info os.FileInfo, content []byte) error {
	path, err := filepath.EvalSymlinks(path)
	if err != nil {
		return err
	}
	draft, err := renameio.NewPendingFile(path, renameio.WithTempDir(filepath.Dir(path)), renameio.WithStaticPermissions(0o600))
	if err != nil {
		return err
	}
	defer func() { _ = draft.Cleanup() }()
	owner := info.Sys().(*syscall.Stat_t)
	// The group matters only if it has access, and its owner may not be a member.
	group := -1
	if info.Mode()&0o070 != 0 || os.Geteuid() == 0 {
		group = int(owner.Gid)
	}
	if err := draft.Chown(int(owner.Uid), group); err != nil {
		return err
	}
	if err := draft.Chmod(info.Mode()); err != nil {
		return err
	}
	if _, err := draft.Write(content); err != nil {
		return err
	}
	return draft.CloseAtomicallyReplace()
}
