//go:build !unix

package wgconf

import (
	"errors"
	"os"
)

var errNeedsUnix = errors.New("only Linux and macOS can add a device")

func lockExclusively(*os.File) error            { return errNeedsUnix }
func replace(string, os.FileInfo, []byte) error { return errNeedsUnix }
