//go:build !unix

package cache

import "io/fs"

// Without Unix owners and modes, the system's own access list guards the
// user's cache directory.

func trustedOwner(fs.FileInfo) bool { return true }

func othersCanWrite(fs.FileInfo) bool { return false }
