//go:build unix

package main

import (
	"os"
	"syscall"
)

// shutDownWrite does nothing to a file that is no socket.
func shutDownWrite(file *os.File) { _ = syscall.Shutdown(int(file.Fd()), syscall.SHUT_WR) }
