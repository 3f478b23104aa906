package link

import (
	"math"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"
)

// vlanIDMask leaves out a tag's priority. ID 0 belongs to no VLAN (IEEE 802.1Q).
const vlanIDMask = 0x0fff

// ignoreVLANs makes a packet socket drop the frames of VLANs. They would pass
// for untagged, since the kernel takes the tag out before the socket reads them.
func ignoreVLANs(fd int) error {
	program, err := bpf.Assemble([]bpf.Instruction{
		bpf.LoadExtension{Num: bpf.ExtVLANTagPresent},
		bpf.JumpIf{Cond: bpf.JumpEqual, Val: 0, SkipTrue: 2},
		bpf.LoadExtension{Num: bpf.ExtVLANTag},
		bpf.JumpIf{Cond: bpf.JumpBitsSet, Val: vlanIDMask, SkipTrue: 1},
		bpf.RetConstant{Val: math.MaxUint32}, // Keep the whole frame.
		bpf.RetConstant{Val: 0},              // Drop it.
	})
	if err != nil {
		return err
	}
	filter := make([]unix.SockFilter, len(program))
	for i, step := range program {
		filter[i] = unix.SockFilter{Code: step.Op, Jt: step.Jt, Jf: step.Jf, K: step.K}
	}
	return unix.SetsockoptSockFprog(fd, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]})
}
