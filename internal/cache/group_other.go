//go:build !linux

package cache

import "io/fs"

func onlyOwnGroupCanWrite(string, fs.FileInfo) bool { return false }
