package wirescript

import (
	"errors"
	"io"
	"net/netip"
	"time"

	"golang.org/x/sys/unix"

	"github.com/uto-stack/uto-stack/internal/checks/rig"
)

// RunOnLinux runs the script against the kernel, in real time and in a network
// namespace of its own. It needs root.
//
// A runner that is kept from the CPU answers late, and the kernel then rightly
// resends. So a failed run counts only if the runner kept time, or is the last.
func (s Script) RunOnLinux() error {
	const tries, tolerated = 8, 30 * time.Millisecond
	for try := 1; ; try++ {
		var late time.Duration
		err := rig.Run(func(t rig.T) {
			k := newKernel(t, s)
			err := s.run(linux, k)
			late = k.now() - k.waited
			rig.Check(t, err)
		})
		if err == nil || late < tolerated || try == tries {
			return err
		}
	}
}

// kernel is Linux's TCP behind a TUN device.
type kernel struct {
	ipv6    bool
	host    *rig.Host
	fd      int
	sockets []*kernelSocket

	started time.Time
	// waited is the time that the script meant to spend waiting.
	waited time.Duration
}

func newKernel(t rig.T, s Script) *kernel {
	host := rig.NewHost(t)
	own, _ := addresses(s.ipv6)
	tun := host.TUN("script0", netip.PrefixFrom(own, own.BitLen()-8))
	// A namespace inherits these from the machine. Every kernel has Reno.
	host.Sysctl("ipv4/tcp_congestion_control=reno", "ipv4/tcp_rmem=4096 131072 6291456", "ipv4/tcp_wmem=4096 16384 4194304")
	// With a round trip of microseconds, a tail loss probe would race the script's ACK.
	host.Sysctl("ipv4/tcp_early_retrans=0")
	if s.ecn {
		host.Sysctl("ipv4/tcp_ecn=1")
	}
	if s.cookies {
		host.Sysctl("ipv4/tcp_syncookies=2")
	}
	k := &kernel{ipv6: s.ipv6, host: host, fd: int(tun.Fd()), started: time.Now()}
	t.Cleanup(func() {
		for _, s := range k.sockets {
			_ = s.set("linger", 0) // A socket that lingered would keep the namespace.
			s.close()
		}
	})
	return k
}

func (k *kernel) now() time.Duration { return time.Since(k.started) }

// inject returns once TCP has handled the packet, and queued any answer.
func (k *kernel) inject(packet []byte) error {
	_, err := unix.Write(k.fd, packet)
	return err
}

func (k *kernel) receive(wait time.Duration) ([]byte, error) {
	began := k.now()
	for {
		timeout := unix.NsecToTimespec(max(0, began+wait-k.now()).Nanoseconds())
		ready, err := unix.Ppoll([]unix.PollFd{{Fd: int32(k.fd), Events: unix.POLLIN}}, &timeout, nil)
		if errors.Is(err, unix.EINTR) {
			continue
		}
		k.waited += min(wait, k.now()-began)
		if err != nil || ready == 0 {
			return nil, err
		}
		packet := make([]byte, 2048)
		n, err := unix.Read(k.fd, packet)
		if err != nil {
			return nil, err
		}
		return packet[:n], nil
	}
}

func (k *kernel) socket() (socket, error) {
	family, fd := unix.AF_INET, 0
	if k.ipv6 {
		family = unix.AF_INET6
	}
	err := k.host.Do(func() (err error) {
		fd, err = unix.Socket(family, unix.SOCK_STREAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
		return err
	})
	if err != nil {
		return nil, err
	}
	return k.adopt(fd), nil
}

func (k *kernel) adopt(fd int) socket {
	s := &kernelSocket{k, fd}
	k.sockets = append(k.sockets, s)
	return s
}

type kernelSocket struct {
	kernel *kernel
	fd     int
}

func named(err error) error {
	if number, ok := errors.AsType[unix.Errno](err); ok {
		return errno(unix.ErrnoName(number))
	}
	return err
}

func sockaddr(addr netip.Addr, port int) unix.Sockaddr {
	if addr.Is4() {
		return &unix.SockaddrInet4{Addr: addr.As4(), Port: port}
	}
	return &unix.SockaddrInet6{Addr: addr.As16(), Port: port}
}

func (s *kernelSocket) bind() error {
	own, _ := addresses(s.kernel.ipv6)
	return named(unix.Bind(s.fd, sockaddr(own, hostPort)))
}

func (s *kernelSocket) listen(backlog int) error {
	if err := s.bind(); err != nil {
		return err
	}
	return named(unix.Listen(s.fd, backlog))
}

func (s *kernelSocket) accept() (socket, error) {
	fd, _, err := unix.Accept4(s.fd, unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC)
	if err != nil {
		return nil, named(err)
	}
	return s.kernel.adopt(fd), nil
}

func (s *kernelSocket) connect() error {
	if err := s.bind(); err != nil {
		return err
	}
	_, peer := addresses(s.kernel.ipv6)
	return named(unix.Connect(s.fd, sockaddr(peer, firstPeerPort)))
}

func (s *kernelSocket) read(p []byte) (int, error) {
	n, err := unix.Read(s.fd, p)
	if n == 0 && err == nil {
		return 0, io.EOF
	}
	return n, named(err)
}

func (s *kernelSocket) write(p []byte) (int, error) {
	n, err := unix.SendmsgN(s.fd, p, nil, nil, unix.MSG_NOSIGNAL)
	return n, named(err)
}

func (s *kernelSocket) shutdown(read, write bool) error {
	how := unix.SHUT_RDWR
	if !write {
		how = unix.SHUT_RD
	} else if !read {
		how = unix.SHUT_WR
	}
	return named(unix.Shutdown(s.fd, how))
}

func (s *kernelSocket) close() {
	_ = unix.Close(s.fd) // It fails only on a socket that is closed already.
	s.fd = -1
}

func (s *kernelSocket) pendingError() error {
	number, err := unix.GetsockoptInt(s.fd, unix.SOL_SOCKET, unix.SO_ERROR)
	if err != nil || number == 0 {
		return err
	}
	return named(unix.Errno(number))
}

func (s *kernelSocket) state() (int, error) {
	info, err := unix.GetsockoptTCPInfo(s.fd, unix.IPPROTO_TCP, unix.TCP_INFO)
	if err != nil {
		return 0, err
	}
	return int(info.State), nil
}

var kernelOptions = map[string]struct{ level, name int }{
	"rcvbuf":       {unix.SOL_SOCKET, unix.SO_RCVBUF},
	"sndbuf":       {unix.SOL_SOCKET, unix.SO_SNDBUF},
	"reuseaddr":    {unix.SOL_SOCKET, unix.SO_REUSEADDR},
	"keepalive":    {unix.SOL_SOCKET, unix.SO_KEEPALIVE},
	"oobinline":    {unix.SOL_SOCKET, unix.SO_OOBINLINE},
	"keepidle":     {unix.IPPROTO_TCP, unix.TCP_KEEPIDLE},
	"keepintvl":    {unix.IPPROTO_TCP, unix.TCP_KEEPINTVL},
	"keepcnt":      {unix.IPPROTO_TCP, unix.TCP_KEEPCNT},
	"nodelay":      {unix.IPPROTO_TCP, unix.TCP_NODELAY},
	"cork":         {unix.IPPROTO_TCP, unix.TCP_CORK},
	"maxseg":       {unix.IPPROTO_TCP, unix.TCP_MAXSEG},
	"syncnt":       {unix.IPPROTO_TCP, unix.TCP_SYNCNT},
	"linger2":      {unix.IPPROTO_TCP, unix.TCP_LINGER2},
	"defer-accept": {unix.IPPROTO_TCP, unix.TCP_DEFER_ACCEPT},
	"user-timeout": {unix.IPPROTO_TCP, unix.TCP_USER_TIMEOUT},
	"ttl":          {unix.IPPROTO_IP, unix.IP_TTL},
	"tos":          {unix.IPPROTO_IP, unix.IP_TOS},
}

func (s *kernelSocket) set(option string, value int) error {
	if option == "linger" {
		return named(unix.SetsockoptLinger(s.fd, unix.SOL_SOCKET, unix.SO_LINGER, &unix.Linger{Onoff: 1, Linger: int32(value)}))
	}
	o, ok := kernelOptions[option]
	if !ok {
		return errNoOption
	}
	return named(unix.SetsockoptInt(s.fd, o.level, o.name, value))
}

func (s *kernelSocket) get(option string) (int, error) {
	o, ok := kernelOptions[option]
	if !ok {
		return 0, errNoOption
	}
	value, err := unix.GetsockoptInt(s.fd, o.level, o.name)
	return value, named(err)
}
