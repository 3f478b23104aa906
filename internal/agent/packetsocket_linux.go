package agent

import (
	"context"
	"net/netip"
	"os"
	"slices"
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
	// mostBacklog is how much may wait for a sandbox that is slow to read. It is above a full default TCP window.
	mostBacklog = 8 << 20
	// largestMessage has room for the largest IP packet and its virtio header.
	largestMessage = 1 << 17
)

// noOffloads is the virtio header of a packet that needs nothing more.
var noOffloads [offload.HeaderSize]byte

// packetSocket is the agent's end of the socket pair that is a sandbox's link. It implements
// share.User. A message costs both ends about the same whatever its size, so TCP's segments
// cross it joined, and are cut here.
type packetSocket struct {
	raw     syscall.RawConn
	inbound coalescer
	// message and cutter belong to TryRead.
	message []byte
	cutter  offload.Cutter
	// waiting is set while TryRead has no packet in hand.
	waiting atomic.Bool

	mu sync.Mutex
	// datagramTo and datagramAt describe the sandbox's last UDP datagram.
	datagramTo netip.Addr
	datagramAt time.Time

	sending sync.Mutex
	// backlog has the messages for which the socket had no room, of backlogSize bytes in all.
	backlog     [][]byte
	backlogSize int
}

func newPacketSocket(file *os.File) (s *packetSocket, err error) {
	s = &packetSocket{message: make([]byte, largestMessage)}
	s.inbound.send = s.send
	s.waiting.Store(true)
	s.raw, err = file.SyscallConn()
	return s, err
}

// watch calls ready whenever the sandbox has sent more, until ctx ends or the socket is closed.
func (s *packetSocket) watch(ctx context.Context, ready func()) {
	// The kernel signals each new message, also while older ones are unread.
	_ = s.raw.Read(func(uintptr) bool {
		ready()
		return ctx.Err() != nil
	})
}

func (s *packetSocket) TryRead(packets [][]byte, sizes []int, offset int) (n int) {
	s.waiting.Store(false)
	for ; n < len(packets); n++ {
		if s.cutter.IsDone() {
			var size int
			_ = s.raw.Control(func(fd uintptr) { size, _ = unix.Read(int(fd), s.message) })
			if size <= 0 {
				break
			}
			s.cutter.LoadMessage(s.message[:size])
		}
		sizes[n] = s.cutter.Next(packets[n][offset:])
		s.noteDatagram(packets[n][offset:][:sizes[n]])
	}
	s.waiting.Store(n == 0)
	return n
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

func (s *packetSocket) Deliver(packets [][]byte, offset int) {
	s.inbound.write(noOffloads[:], offload.Join(packets, offset))
}

// send never waits, as a sandbox that is stopped must not hold up the tunnel's other users.
func (s *packetSocket) send(messages [][]byte) {
	s.sending.Lock()
	defer s.sending.Unlock()
	hadBacklog := len(s.backlog) > 0
	if !hadBacklog {
		_ = s.raw.Control(func(fd uintptr) { messages = sendSome(int(fd), messages) })
	}
	for _, message := range messages {
		if s.backlogSize < mostBacklog {
			s.backlog, s.backlogSize = append(s.backlog, slices.Clone(message)), s.backlogSize+len(message)
		}
	}
	if !hadBacklog && len(s.backlog) > 0 {
		go s.sendBacklog()
	}
}

func (s *packetSocket) sendBacklog() {
	_ = s.raw.Write(func(fd uintptr) bool {
		s.sending.Lock()
		defer s.sending.Unlock()
		rest := sendSome(int(fd), s.backlog)
		for _, sent := range s.backlog[:len(s.backlog)-len(rest)] {
			s.backlogSize -= len(sent)
		}
		s.backlog = rest
		return len(rest) == 0
	})
}

// sendSome makes one system call of all messages, so that the sandbox wakes once. It returns those that found no room.
func sendSome(fd int, messages [][]byte) (rest [][]byte) {
	vectors, headers := make([]unix.Iovec, len(messages)), make([]rawfile.MMsgHdr, len(messages))
	for i, message := range messages {
		vectors[i] = rawfile.IovecFromBytes(message)
		headers[i].Msg = unix.Msghdr{Iov: &vectors[i], Iovlen: 1}
	}
	for len(headers) > 0 {
		switch sent, errno := rawfile.NonBlockingSendMMsg(fd, headers); errno {
		case 0:
			headers = headers[sent:]
		case unix.EAGAIN:
			return messages[len(messages)-len(headers):]
		default:
			return nil // The sandbox has ended.
		}
	}
	return nil
}
