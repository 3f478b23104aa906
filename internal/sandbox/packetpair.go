package sandbox

import (
	"errors"
	"os"
	"sync/atomic"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// pairBuffer holds a burst of either end. The host may allow less: see net.core.wmem_max.
const pairBuffer = 4 << 20

// packetSocket is the launcher's end of a socket pair that carries one IP packet
// in each message. It needs no device and no privilege. It implements wireguard.Inside.
type packetSocket struct {
	file   *os.File
	raw    syscall.RawConn
	closed atomic.Bool
}

func newPacketPair() (ours *packetSocket, theirs *os.File, err error) {
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_SEQPACKET|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
	if err != nil {
		return nil, nil, os.NewSyscallError("socketpair", err)
	}
	for _, fd := range pair {
		_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_SNDBUF, pairBuffer)
	}
	ours, theirs = &packetSocket{file: os.NewFile(uintptr(pair[0]), "link")}, os.NewFile(uintptr(pair[1]), "link")
	if ours.raw, err = ours.file.SyscallConn(); err != nil {
		closeAll(ours.file, theirs)
	}
	return ours, theirs, err
}

// message is Linux's struct mmsghdr.
type message struct {
	header unix.Msghdr
	length uint32
}

func messagesOf(packets [][]byte, offset int) []message {
	messages, vectors := make([]message, len(packets)), make([]unix.Iovec, len(packets))
	for i, packet := range packets {
		vectors[i].Base = unsafe.SliceData(packet[offset:])
		vectors[i].SetLen(len(packet) - offset)
		messages[i].header = unix.Msghdr{Iov: &vectors[i], Iovlen: 1}
	}
	return messages
}

// transfer calls recvmmsg or sendmmsg, once the socket is ready.
func (s *packetSocket) transfer(whenReady func(func(uintptr) bool) error, call uintptr, messages []message) (int, error) {
	var (
		n     uintptr
		errno syscall.Errno
	)
	err := whenReady(func(fd uintptr) bool {
		n, _, errno = unix.Syscall6(call, fd, uintptr(unsafe.Pointer(&messages[0])), uintptr(len(messages)), unix.MSG_DONTWAIT|unix.MSG_NOSIGNAL, 0, 0)
		return !errors.Is(errno, unix.EAGAIN)
	})
	switch {
	case s.closed.Load():
		return 0, os.ErrClosed
	case err != nil:
		return 0, err
	case errno != 0:
		return 0, errno
	}
	return int(n), nil
}

// Read never meets the end of the stream, as the launcher holds both ends until Close.
func (s *packetSocket) Read(packets [][]byte, sizes []int, offset int) (int, error) {
	messages := messagesOf(packets, offset)
	n, err := s.transfer(s.raw.Read, unix.SYS_RECVMMSG, messages)
	for i := range n {
		sizes[i] = int(messages[i].length)
	}
	return n, err
}

// Write waits for room, so no packet is lost on the way into the sandbox.
func (s *packetSocket) Write(packets [][]byte, offset int) (written int, err error) {
	for messages := messagesOf(packets, offset); written < len(messages) && err == nil; {
		var n int
		n, err = s.transfer(s.raw.Write, unix.SYS_SENDMMSG, messages[written:])
		written += n
	}
	return written, err
}

func (s *packetSocket) Close() error {
	s.closed.Store(true)
	return s.file.Close()
}
