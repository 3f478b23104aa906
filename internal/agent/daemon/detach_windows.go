package daemon

import (
	"syscall"

	"golang.org/x/sys/windows"
)

func detach() *syscall.SysProcAttr {
	return &syscall.SysProcAttr{CreationFlags: windows.DETACHED_PROCESS | windows.CREATE_NEW_PROCESS_GROUP}
}

func ignoreBrokenPipe() {}
