package sandbox

import (
	"errors"
	"net/netip"
	"os"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
	"gvisor.dev/gvisor/pkg/rawfile"
	"gvisor.dev/gvisor/pkg/tcpip/header"

	"github.com/uto-stack/uto-stack/internal/link/offload"
)

const (
	// pairBuffer holds a burst of either end. The host may allow less: see net.core.wmem_max.
	pairBuffer = 4 << 20
	// largestMessage has room for the largest IP packet and its virtio header.
	largestMessage = 1 << 17
)

// noOffloads is the virtio header of a packet that needs nothing more.
var noOffloads [offload.HeaderSize]byte

// packetSocket is the launcher's end of the socket pair that is the sandbox's link. It needs
// no device and no privilege. It implements tunnel.Inside. A message costs both ends about
// the same whatever its size, so TCP's segments cross it joined, and are cut here.
type packetSocket struct {
	file    *os.File
	raw     syscall.RawConn
	closed  atomic.Bool
	inbound coalescer
	// message and cutter belong to Read.
	message []byte
	cutter  offload.Cutter
	// waiting is set while Read has no packet in hand.
	waiting atomic.Bool

	mu sync.Mutex
	// datagramTo and datagramAt describe the sandbox's last UDP datagram.
	datagramTo netip.Addr
	datagramAt time.Time
}

func newPacketPair() (ours *packetSocket, theirs *os.File, err error) {
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_SEQPACKET|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
	if err != nil {
		return nil, nil, os.NewSyscallError("socketpair", err)
	}
	for _, fd := range pair {
		_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_SNDBUF, pairBuffer)
	}
	ours = &packetSocket{file: os.NewFile(uintptr(pair[0]), "link"), message: make([]byte, largestMessage)}
	ours.inbound.send = ours.send
	theirs = os.NewFile(uintptr(pair[1]), "link")
	ours.raw, err = ours.file.SyscallConn()
	if err != nil {
		closeAll(ours.file, theirs)
	}
	return ours, theirs, err
}

// Read waits for one packet, and takes those behind it too. It never meets the end of
// the stream, as the launcher holds both ends until Close.
func (s *packetSocket) Read(packets [][]byte, sizes []int, offset int) (n int, err error) {
	for ; n < len(packets); n++ {
		if s.cutter.IsDone() {
			var size int
			waitErr := s.raw.Read(func(fd uintptr) bool {
				s.waiting.Store(false)
				size, err = unix.Read(int(fd), s.message)
				s.waiting.Store(n == 0 && errors.Is(err, unix.EAGAIN))
				return !s.waiting.Load()
			})
			if errors.Is(err, unix.EAGAIN) && waitErr == nil {
				break
			}
			if err := s.failure(waitErr, err); err != nil {
				return n, err
			}
			s.cutter.LoadMessage(s.message[:size])
		}
		sizes[n] = s.cutter.Next(packets[n][offset:])
		s.noteDatagram(packets[n][offset:][:sizes[n]])
	}
	return n, nil
}

func (s *packetSocket) noteDatagram(packet []byte) {
	var to []byte
	switch ipv4, ipv6 := header.IPv4(packet), header.IPv6(packet); {
	case ipv4.IsValid(len(packet)) && ipv4.TransportProtocol() == header.UDPProtocolNumber:
		to = ipv4.DestinationAddressSlice()
	case ipv6.IsValid(len(packet)) && ipv6.TransportProtocol() == header.UDPProtocolNumber:
		to = ipv6.DestinationAddressSlice()
	default:
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.datagramTo, _ = netip.AddrFromSlice(to)
	s.datagramAt = time.Now()
}

func (s *packetSocket) lastDatagram() (to netip.Addr, at time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.datagramTo, s.datagramAt
}

// isDrained reports whether WireGuard has taken all that the sandbox has sent.
func (s *packetSocket) isDrained() bool {
	var unread int
	_ = s.raw.Control(func(fd uintptr) { unread, _ = unix.IoctlGetInt(int(fd), unix.SIOCINQ) })
	return unread == 0 && s.waiting.Load()
}

// Write waits for room, so no packet is lost on the way into the sandbox.
func (s *packetSocket) Write(packets [][]byte, offset int) (int, error) {
	if err := s.inbound.write(noOffloads[:], offload.Join(packets, offset)); err != nil {
		return 0, err
	}
	return len(packets), nil
}

// send makes one system call of all messages, so that the sandbox wakes once.
func (s *packetSocket) send(messages [][]byte) error {
	vectors, headers := make([]unix.Iovec, len(messages)), make([]rawfile.MMsgHdr, len(messages))
	for i, message := range messages {
		vectors[i] = rawfile.IovecFromBytes(message)
		headers[i].Msg = unix.Msghdr{Iov: &vectors[i], Iovlen: 1}
	}
	var err error
	waitErr := s.raw.Write(func(fd uintptr) bool {
		for len(headers) > 0 && err == nil {
			switch sent, errno := rawfile.NonBlockingSendMMsg(int(fd), headers); errno {
			case 0:
				headers = headers[sent:]
			case unix.EAGAIN:
				return false
			default:
				err = errno
			}
		}
		return true
	})
	return s.failure(waitErr, err)
}

// failure returns os.ErrClosed after Close, as wireguard-go takes that for a clean end.
func (s *packetSocket) failure(errs ...error) error {
	if s.closed.Load() {
		return os.ErrClosed
	}
	return errors.Join(errs...)
}

func (s *packetSocket) Close() error {
	s.closed.Store(true)
	return s.file.Close()
}
