package veth

import (
	"errors"
	"fmt"
	"io"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/cilium/ebpf/link"
	"golang.org/x/sys/unix"
)

const (
	ingress = ebpf.AttachType(unix.BPF_TCX_INGRESS)
	egress  = ebpf.AttachType(unix.BPF_TCX_EGRESS)

	// These are TCX_NEXT and TCX_DROP of linux/bpf.h.
	next = -1
	drop = 2
	// markOffset is that of mark in struct __sk_buff.
	markOffset = 8
	// redirected marks a frame between two of our programs. No netfilter hook lies between them.
	redirected = 0x6c616221
)

// redirect marks each frame, and sends it to a hook of the device.
func redirect(device int, hook ebpf.AttachType) asm.Instructions {
	var flags int32
	if hook == ingress {
		flags = unix.BPF_F_INGRESS
	}
	return asm.Instructions{
		asm.Mov.Imm(asm.R2, redirected),
		asm.StoreMem(asm.R1, markOffset, asm.R2, asm.Word),
		asm.Mov.Imm(asm.R1, int32(device)), //nolint:gosec // The kernel's index has 32 bits.
		asm.Mov.Imm(asm.R2, flags),
		asm.FnRedirect.Call(),
		asm.Return(),
	}
}

func discard() asm.Instructions { return asm.Instructions{asm.Mov.Imm(asm.R0, drop), asm.Return()} }

// unlessRedirected lets a marked frame pass without its mark, and gives the others to rest.
func unlessRedirected(rest asm.Instructions) asm.Instructions {
	rest[0] = rest[0].WithSymbol("rest")
	return append(asm.Instructions{
		asm.LoadMem(asm.R2, asm.R1, markOffset, asm.Word),
		asm.JNE.Imm(asm.R2, redirected, "rest"),
		asm.Mov.Imm(asm.R2, 0),
		asm.StoreMem(asm.R1, markOffset, asm.R2, asm.Word),
		asm.Mov.Imm(asm.R0, next),
		asm.Return(),
	}, rest...)
}

// attach runs the code at a hook of the device, until the result is closed.
func attach(device int, hook ebpf.AttachType, code asm.Instructions) (io.Closer, error) {
	program, err := ebpf.NewProgram(&ebpf.ProgramSpec{Name: "uto_stack_lab", Type: ebpf.SchedCLS, Instructions: code})
	if err != nil {
		return nil, fmt.Errorf("cannot load a BPF program, which takes root: %w", err)
	}
	defer func() { _ = program.Close() }()
	attached, err := link.AttachRawLink(link.RawLinkOptions{Target: device, Program: program, Attach: hook})
	switch {
	case errors.Is(err, unix.EINVAL) || errors.Is(err, link.ErrNotSupported):
		return nil, errors.New("this kernel has no tcx, which diverts a container's packets: use Linux 6.6 or later")
	case err != nil:
		return nil, fmt.Errorf("cannot divert the container's packets: %w", err)
	}
	return attached, nil
}
