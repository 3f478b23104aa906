package relay

import (
	"encoding/binary"
	"net"
	"os"
	"strconv"
	"strings"
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

// orphanPatience is how long a peer may face a zero window. Linux ends an orphan
// once its probes have backed off to the largest retransmission timeout, which
// takes longer than that timeout. The host's own setting stands for the peer's.
var orphanPatience = sync.OnceValue(func() time.Duration {
	text, _ := os.ReadFile("/proc/sys/net/ipv4/tcp_rto_max_ms") // since Linux 6.15
	ms, err := strconv.Atoi(strings.TrimSpace(string(text)))
	if err != nil {
		ms = 120_000
	}
	return time.Duration(ms) * time.Millisecond / 2
})

func readSocketInfo(fd int) (s socketInfo) {
	info, err := unix.GetsockoptTCPInfo(fd, unix.IPPROTO_TCP, unix.TCP_INFO)
	if err != nil {
		return s
	}
	s.unread, _ = unix.IoctlGetInt(fd, unix.SIOCINQ)
	s.buffer, _ = unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF)
	s.silence = time.Duration(info.Last_data_recv) * time.Millisecond
	s.finReceived = info.State == unix.BPF_TCP_CLOSE_WAIT || info.State == unix.BPF_TCP_LAST_ACK || info.State == unix.BPF_TCP_CLOSING
	s.closed = info.State == unix.BPF_TCP_CLOSE
	return s
}

// diagRequest is a netlink header and struct inet_diag_req_v2 of sock_diag(7).
type diagRequest struct {
	Header                  unix.NlMsghdr
	Family, Protocol        uint8
	_                       [2]byte
	States                  uint32
	SourcePort, DestPort    [2]byte
	SourceAddr, DestAddr    [16]byte
	Interface               uint32
	CookieFirst, CookieLast uint32
}

// Offsets of fields in the answer, a netlink header and struct inet_diag_msg.
const (
	diagType  = 4
	diagState = unix.NLMSG_HDRLEN + 1
	diagInode = unix.NLMSG_HDRLEN + 68
)

// diagTurn keeps the look-ups to one descriptor.
var diagTurn sync.Mutex

// findPeer asks the kernel for the socket at the other end of c. That needs no
// privilege.
func findPeer(c *net.TCPConn) peerState {
	own, ownOK := c.LocalAddr().(*net.TCPAddr)
	peer, peerOK := c.RemoteAddr().(*net.TCPAddr)
	if !ownOK || !peerOK {
		return peerUnknown
	}
	const all = ^uint32(0) // every state, and any cookie
	request := diagRequest{Family: unix.AF_INET6, Protocol: unix.IPPROTO_TCP, States: all, CookieFirst: all, CookieLast: all}
	request.Header = unix.NlMsghdr{Len: uint32(binary.Size(request)), Type: unix.SOCK_DIAG_BY_FAMILY, Flags: unix.NLM_F_REQUEST}
	if peer.IP.To4() != nil {
		request.Family = unix.AF_INET
	}
	binary.BigEndian.PutUint16(request.SourcePort[:], uint16(peer.Port))
	binary.BigEndian.PutUint16(request.DestPort[:], uint16(own.Port))
	copy(request.SourceAddr[:], peer.AddrPort().Addr().Unmap().AsSlice())
	copy(request.DestAddr[:], own.AddrPort().Addr().Unmap().AsSlice())

	answer := askSockDiag(request)
	if len(answer) < diagInode+4 || binary.NativeEndian.Uint16(answer[diagType:]) != unix.SOCK_DIAG_BY_FAMILY {
		return peerUnknown
	}
	switch answer[diagState] {
	case unix.BPF_TCP_ESTABLISHED, unix.BPF_TCP_CLOSE_WAIT, unix.BPF_TCP_SYN_RECV:
		return peerWriting
	case unix.BPF_TCP_LISTEN: // another socket, which only has the same port
		return peerUnknown
	}
	if binary.NativeEndian.Uint32(answer[diagInode:]) == 0 {
		return peerOrphan
	}
	return peerHalfClosed
}

// askSockDiag returns nil if the kernel cannot answer.
func askSockDiag(request diagRequest) []byte {
	diagTurn.Lock()
	defer diagTurn.Unlock()
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, unix.NETLINK_SOCK_DIAG)
	if err != nil {
		return nil
	}
	defer func() { _ = unix.Close(fd) }()
	message, _ := binary.Append(nil, binary.NativeEndian, request) // The struct has a fixed size.
	if _, err := unix.Write(fd, message); err != nil {
		return nil
	}
	answer := make([]byte, diagInode+4)
	n, _ := unix.Read(fd, answer) // The kernel has answered within the write.
	return answer[:max(n, 0)]
}
