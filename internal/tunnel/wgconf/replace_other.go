//go:build !unix

package wgconf

import (
	"errors"
	"os"
)

// lockExclusively leaves the file unlocked, as a lock here would keep replace from writing it.
func lockExclusively(*os.File) error { return nil }

// replace appends in place, which keeps the file's access list. Windows cannot rename over an open file.
func replace(path string, info os.FileInfo, content []byte) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_APPEND, 0)
	if err != nil {
		return err
	}
	_, err = file.Write(content[min(int(info.Size()), len(content)):])
	return errors.Join(err, file.Close())
}
