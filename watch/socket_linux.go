package watch

import (
	"encoding/binary"
	"errors"
	"os"
	"syscall"

	"golang.org/x/sys/unix"
)

// largestDatagram is twice what the kernel puts into one part of a dump.
const largestDatagram = 64 << 10

// socket is a routing socket (rtnetlink(7)). Closing it ends a blocked call.
type socket struct {
	file   *os.File
	raw    syscall.RawConn
	buffer []byte
}

func openSocket(groups ...uint32) (*socket, error) {
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, unix.NETLINK_ROUTE)
	if err != nil {
		return nil, os.NewSyscallError("open a netlink socket", err)
	}
	s := &socket{file: os.NewFile(uintptr(fd), "netlink"), buffer: make([]byte, largestDatagram)}
	address := &unix.SockaddrNetlink{Family: unix.AF_NETLINK}
	for _, group := range groups {
		address.Groups |= 1 << (group - 1)
	}
	err = os.NewSyscallError("bind a netlink socket", unix.Bind(fd, address))
	if err == nil {
		s.raw, err = s.file.SyscallConn()
	}
	if err != nil {
		s.close()
		return nil, err
	}
	return s, nil
}

func (s *socket) close() { _ = s.file.Close() }

// receive returns the messages of one datagram, which the next call
// overwrites. If it may not wait and there is none, the error is EAGAIN.
func (s *socket) receive(wait bool) ([]syscall.NetlinkMessage, error) {
	var (
		n       int
		failure error
	)
	err := s.raw.Read(func(fd uintptr) bool {
		n, failure = unix.Read(int(fd), s.buffer)
		return !wait || !errors.Is(failure, unix.EAGAIN)
	})
	if err != nil {
		return nil, err
	}
	if failure != nil {
		return nil, os.NewSyscallError("read from netlink", failure)
	}
	return syscall.ParseNetlinkMessage(s.buffer[:n])
}

// dump hands each object of a kind to visit, as its fixed header and its
// attributes. It always reads to the end, so the socket is fit for the next dump.
func (s *socket) dump(request uint16, headerSize int, visit func(header []byte, attrs attributes)) error {
	message := make([]byte, unix.SizeofNlMsghdr+headerSize)
	binary.NativeEndian.PutUint32(message, uint32(len(message)))
	binary.NativeEndian.PutUint16(message[4:], request)
	binary.NativeEndian.PutUint16(message[6:], unix.NLM_F_REQUEST|unix.NLM_F_DUMP)
	if _, err := s.file.Write(message); err != nil {
		return err
	}
	var outcome error
	for {
		parts, err := s.receive(true)
		if err != nil {
			return err
		}
		for _, part := range parts {
			if part.Header.Flags&unix.NLM_F_DUMP_INTR != 0 {
				outcome = errInterrupted
			}
			if part.Header.Type == unix.NLMSG_DONE || part.Header.Type == unix.NLMSG_ERROR {
				if code := int32(number(part.Data)); code < 0 && outcome == nil {
					return os.NewSyscallError("netlink dump", unix.Errno(-code))
				}
				return outcome
			}
			if len(part.Data) >= headerSize {
				visit(part.Data[:headerSize], parseAttributes(part.Data[headerSize:]))
			}
		}
	}
}
