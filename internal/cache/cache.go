// Package cache keeps what the build makes, in directories named for their
// content. Code is run from there, so it has to be one user's alone.
package cache

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"os"
	"path/filepath"
	"time"
)

// Env names the variable that moves the cache.
const Env = "UTO_STACK_CACHE"

// Key names the entry that is made from parts.
func Key(parts ...string) string {
	sum := sha256.New()
	for _, part := range parts {
		fmt.Fprintf(sum, "%d:%s", len(part), part)
	}
	return hex.EncodeToString(sum.Sum(nil)[:keyBytes])
}

const keyBytes = 16

// Dir returns the directory of one entry. If it is missing, fill writes it in
// an empty directory, which then appears whole or not at all. Processes may
// race to fill an entry: the first to finish wins.
func Dir(kind, key string, fill func(dir string) error) (string, error) {
	parent, err := open(kind)
	if err != nil {
		return "", err
	}
	dir := filepath.Join(parent, key)
	now := time.Now()
	if err := os.Chtimes(dir, now, now); err != nil {
		if err := create(dir, fill); err != nil {
			return "", err
		}
		prune(parent, now)
	}
	if err := CheckPrivate(dir); err != nil {
		return "", refusal(err)
	}
	return dir, nil
}

func create(dir string, fill func(dir string) error) error {
	draft, err := os.MkdirTemp(filepath.Dir(dir), draftPrefix)
	if err != nil {
		return refusal(err)
	}
	defer os.RemoveAll(draft)
	if err := fill(draft); err != nil {
		return err
	}
	if err := os.Rename(draft, dir); err != nil {
		if _, missing := os.Stat(dir); missing != nil {
			return refusal(err)
		}
	}
	return nil
}

// open returns the directory for entries of one kind, free of symbolic links.
func open(kind string) (string, error) {
	dir, err := filepath.Abs(filepath.Join(root(), kind))
	if err == nil {
		err = os.MkdirAll(dir, 0o700)
	}
	if err == nil {
		dir, err = filepath.EvalSymlinks(dir)
	}
	if err == nil {
		err = CheckPrivate(filepath.Dir(dir))
	}
	if err == nil {
		err = CheckPrivate(dir)
	}
	if err != nil {
		return "", refusal(err)
	}
	return dir, nil
}

func root() string {
	if dir := os.Getenv(Env); dir != "" {
		return dir
	}
	// The home may be missing or, as under sudo -E, another user's.
	if dir, err := os.UserCacheDir(); err == nil && !inOthersHome(dir) {
		dir = filepath.Join(dir, "uto-stack")
		if os.MkdirAll(dir, 0o700) == nil {
			return dir
		}
	}
	return filepath.Join(os.TempDir(), fmt.Sprint("uto-stack-", os.Geteuid()))
}

// inOthersHome reports whether dir, or the nearest parent that exists, belongs
// to another user.
func inOthersHome(dir string) bool {
	for ; dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if info, err := os.Stat(dir); err == nil {
			return !trustedOwner(info)
		}
	}
	return false
}

func refusal(err error) error {
	return fmt.Errorf("cannot use the cache: %w: set %s to a directory that only you can write", err, Env)
}
