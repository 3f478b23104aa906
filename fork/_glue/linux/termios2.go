//uto:when !pkg/abi/linux:TCGETS2

package linux

import (
	"golang.org/x/sys/unix"
	"gvisor.dev/gvisor/pkg/abi/linux"
	"gvisor.dev/gvisor/pkg/hostarch"
	"gvisor.dev/gvisor/pkg/marshal/primitive"
	"gvisor.dev/gvisor/pkg/sentry/arch"
	"gvisor.dev/gvisor/pkg/sentry/kernel"
	"gvisor.dev/gvisor/pkg/sentry/vfs"
)

// olderRequests has the counterparts of the requests on struct termios2, without which glibc 2.42
// finds no terminal. That struct is struct termios, and then two speeds.
var olderRequests = map[uint32]uintptr{
	unix.TCGETS2: linux.TCGETS, unix.TCSETS2: linux.TCSETS, unix.TCSETSW2: linux.TCSETSW, unix.TCSETSF2: linux.TCSETSF,
}

// terminalSpeed is what Linux gives a new pseudoterminal, on which it has no effect.
const terminalSpeed = 38400

func ioctlTermios2(t *kernel.Task, file *vfs.FileDescription, sysno uintptr, args arch.SyscallArguments) error {
	args[1].Value = olderRequests[args[1].Uint()]
	if _, err := file.Ioctl(t, t.MemoryManager(), sysno, args); err != nil || args[1].Value != linux.TCGETS {
		return err
	}
	speeds := args[2].Pointer() + hostarch.Addr(new(linux.Termios).SizeBytes())
	_, err := primitive.CopyUint32SliceOut(t, speeds, []uint32{terminalSpeed, terminalSpeed})
	return err
}
