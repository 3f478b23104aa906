package host

import (
	"gvisor.dev/gvisor/pkg/abi/linux"
	"gvisor.dev/gvisor/pkg/sentry/arch"
)

// flushOrDrain does tcflush and tcdrain, which gVisor lacks for the host's terminal. The
// sentry may not make those requests, but setting the attributes anew has the same effects.
func (t *TTYFileDescription) flushOrDrain(args arch.SyscallArguments) error {
	const outputOnly = 1 // TCOFLUSH
	request := uint64(linux.TCSETSW)
	if args[1].Uint() == linux.TCFLSH && args[2].Int() != outputOnly {
		request = linux.TCSETSF
	}
	t.inode.termiosMu.Lock()
	defer t.inode.termiosMu.Unlock()
	termios, err := ioctlGetTermios(t.inode.hostFD)
	if err != nil {
		return err
	}
	return ioctlSetTermios(t.inode.hostFD, request, termios)
}
