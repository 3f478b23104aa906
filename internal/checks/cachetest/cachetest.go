// Package cachetest helps the tests of code that uses package cache.
package cachetest

import (
	"errors"
	"os"
	"path/filepath"
	"testing"
)

// PrivateDir returns a temporary directory that the cache trusts. Whether it
// trusts one from t.TempDir depends on the umask.
func PrivateDir(t *testing.T) string {
	t.Helper()
	dir, err := filepath.EvalSymlinks(t.TempDir())
	if err == nil {
		err = errors.Join(os.Chmod(dir, 0o700), os.Chmod(filepath.Dir(dir), 0o700))
	}
	if err != nil {
		t.Fatal(err)
	}
	return dir
}
