package udp

import (
	"errors"
	"net"
	"net/netip"
	"strconv"
	"syscall"

	"golang.org/x/sys/unix"
	"golang.zx2c4.com/wireguard/conn"
)

const (
	// maxSegments and maxPayload limit the datagrams that the kernel cuts from one write, or joins for one read.
	maxSegments = 64
	maxPayload  = 65507
)

type openSocket struct {
	conn *net.UDPConn
	raw  syscall.RawConn
	ipv6 bool
	// segments is set if the kernel has UDP_SEGMENT.
	segments bool
}

// Open implements [conn.Bind].
func (s *Socket) Open(port uint16) ([]conn.ReceiveFunc, uint16, error) {
	c, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv6unspecified, Port: int(port)})
	if errors.Is(err, unix.EAFNOSUPPORT) {
		c, err = net.ListenUDP("udp4", &net.UDPAddr{Port: int(port)})
	}
	if err != nil {
		return nil, 0, explainListen(port, err)
	}
	local := c.LocalAddr().(*net.UDPAddr)
	o := &openSocket{conn: c, ipv6: local.IP.To4() == nil}
	o.raw, err = c.SyscallConn()
	if err == nil {
		err = o.raw.Control(func(fd uintptr) { o.setOptions(int(fd), s.keepsSource) })
	}
	if err != nil {
		return nil, 0, explainListen(port, errors.Join(err, c.Close()))
	}
	s.open.Store(o)
	return []conn.ReceiveFunc{o.receiver()}, uint16(local.Port), nil
}

// setOptions ignores failures, as the socket works without each of them.
func (o *openSocket) setOptions(fd int, keepsSource bool) {
	for privileged, capped := range map[int]int{unix.SO_RCVBUFFORCE: unix.SO_RCVBUF, unix.SO_SNDBUFFORCE: unix.SO_SNDBUF} {
		if unix.SetsockoptInt(fd, unix.SOL_SOCKET, privileged, socketBuffer) != nil {
			_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, capped, socketBuffer)
		}
	}
	o.segments = unix.SetsockoptInt(fd, unix.IPPROTO_UDP, unix.UDP_SEGMENT, 0) == nil
	_ = unix.SetsockoptInt(fd, unix.IPPROTO_UDP, unix.UDP_GRO, 1)
	if keepsSource {
		_ = unix.SetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_PKTINFO, 1)
		_ = unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_RECVPKTINFO, 1)
	}
}

// SetMark implements [conn.Bind].
func (s *Socket) SetMark(mark uint32) error {
	o := s.open.Load()
	if o == nil {
		return nil // wireguard-go sets it again after Open
	}
	err := setMark(o.raw, mark)
	if errors.Is(err, unix.EPERM) {
		return errors.New("FwMark needs CAP_NET_ADMIN: remove that line, or run as root")
	}
	return err
}

func setMark(raw syscall.RawConn, mark uint32) (err error) {
	closed := raw.Control(func(fd uintptr) { err = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_MARK, int(mark)) })
	return errors.Join(closed, err)
}

// receiver returns a function that waits for a datagram, and takes those behind it too.
func (o *openSocket) receiver() conn.ReceiveFunc {
	control, last := make([]byte, controlSize), new(endpoint)
	return func(datagrams [][]byte, sizes []int, from []conn.Endpoint) (n int, err error) {
		err = o.raw.Read(func(fd uintptr) bool {
			for n+maxSegments <= len(datagrams) {
				size, controlLen, _, sender, err := unix.Recvmsg(int(fd), datagrams[n], control, 0)
				if err != nil {
					return n > 0 || !errors.Is(err, unix.EAGAIN)
				}
				local, segment := parseControl(control[:controlLen])
				if remote := addrPortOf(sender); remote != last.remote || local != last.SrcIP() {
					last = &endpoint{remote: remote, local: local}
				}
				if segment == 0 {
					segment = size
				}
				for rest := datagrams[n][:size]; len(rest) > 0 && n < len(datagrams); n++ {
					sizes[n], from[n] = copy(datagrams[n], rest[:min(segment, len(rest))]), last
					rest = rest[sizes[n]:]
				}
			}
			return true
		})
		return n, err
	}
}

// Send never waits, so that one link's full queue holds up no other peer, and no rebind.
func (s *Socket) Send(datagrams [][]byte, to conn.Endpoint) (err error) {
	o := s.open.Load()
	if o == nil {
		return net.ErrClosed
	}
	closed := o.raw.Control(func(fd uintptr) {
		for len(datagrams) > 0 && err == nil {
			n := 1
			if o.segments {
				n = segmentCount(datagrams)
			}
			err, datagrams = o.send(int(fd), datagrams[:n], to.(*endpoint)), datagrams[n:]
		}
	})
	return errors.Join(closed, err)
}

// segmentCount returns how many of the first datagrams can go in one write: all but the last have one size.
func segmentCount(datagrams [][]byte) int {
	size := len(datagrams[0])
	most := max(1, min(len(datagrams), maxSegments, maxPayload/size))
	n := 1
	for n < most && len(datagrams[n-1]) == size && len(datagrams[n]) <= size {
		n++
	}
	return n
}

func (o *openSocket) send(fd int, datagrams [][]byte, to *endpoint) error {
	control := sourceControl(to.SrcIP())
	if len(datagrams) > 1 {
		control = append(control, segmentControl(len(datagrams[0]))...)
	}
	_, err := unix.SendmsgBuffers(fd, datagrams, control, o.sockaddr(to.remote), 0)
	switch {
	case err == nil || errors.Is(err, unix.EAGAIN):
	case len(datagrams) > 1:
		// The kernel does not cut a write whose parts it would have to fragment, or sum in software.
		for i := range datagrams {
			err = o.send(fd, datagrams[i:i+1], to)
			if err != nil {
				break
			}
		}
	case to.SrcIP().IsValid():
		to.ClearSrc() // The host may have lost that address.
		return o.send(fd, datagrams, to)
	}
	return err
}

func (o *openSocket) sockaddr(to netip.AddrPort) unix.Sockaddr {
	addr := to.Addr()
	if addr.Is4() && !o.ipv6 {
		return &unix.SockaddrInet4{Addr: addr.As4(), Port: int(to.Port())}
	}
	return &unix.SockaddrInet6{Addr: addr.As16(), Port: int(to.Port()), ZoneId: zoneIndex(addr.Zone())}
}

func zoneIndex(zone string) uint32 {
	if zone == "" {
		return 0
	}
	index, err := strconv.Atoi(zone)
	if err != nil {
		if link, err := net.InterfaceByName(zone); err == nil {
			index = link.Index
		}
	}
	return uint32(index)
}

func addrPortOf(sockaddr unix.Sockaddr) netip.AddrPort {
	switch a := sockaddr.(type) {
	case *unix.SockaddrInet4:
		return netip.AddrPortFrom(netip.AddrFrom4(a.Addr), uint16(a.Port))
	case *unix.SockaddrInet6:
		addr := netip.AddrFrom16(a.Addr).Unmap()
		if a.ZoneId != 0 {
			addr = addr.WithZone(strconv.Itoa(int(a.ZoneId)))
		}
		return netip.AddrPortFrom(addr, uint16(a.Port))
	}
	return netip.AddrPort{}
}
