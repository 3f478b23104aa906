//go:build runsc

package hotplug

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"time"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
	"gvisor.dev/gvisor/pkg/unet"
	"gvisor.dev/gvisor/pkg/urpc"
)

const (
	// settleTime is the quiet that ends a change, as an engine sets up an interface in several steps.
	settleTime = 100 * time.Millisecond
	// bufferSize is what runsc gives the first interfaces' sockets.
	bufferSize = 4 << 20
)

// Watch is the process that [Start] starts. It returns when the sandbox has ended.
// It calls prepare before each report, with a client of [Service.Extra].
func Watch(prepare func(*urpc.Client) error) error {
	socket, err := unet.NewSocket(channelFD)
	if err != nil {
		return err
	}
	unix.CloseOnExec(channelFD)
	sandbox := urpc.NewClient(socket)
	changes, err := nl.Subscribe(unix.NETLINK_ROUTE, unix.RTNLGRP_LINK,
		unix.RTNLGRP_IPV4_IFADDR, unix.RTNLGRP_IPV4_ROUTE, unix.RTNLGRP_IPV6_IFADDR, unix.RTNLGRP_IPV6_ROUTE)
	if err != nil {
		return err
	}
	defer changes.Close()
	// The first report covers the time before the subscription.
	for timeout := settleTime; ; {
		ready := []unix.PollFd{{Fd: channelFD}, {Fd: int32(changes.GetFd()), Events: unix.POLLIN}}
		n, err := unix.Poll(ready, int(timeout.Milliseconds()))
		switch {
		case errors.Is(err, unix.EINTR):
		case err != nil:
			return os.NewSyscallError("poll", err)
		case ready[0].Revents != 0:
			return nil
		case n > 0:
			_, _, _ = changes.Receive() // A lost message does no harm, as a report reads everything.
			timeout = settleTime
		default:
			if err := errors.Join(prepare(sandbox), report(sandbox)); err != nil {
				_ = sandbox.Call("Links.Warn", err.Error(), nil) // Only the sandbox has a log.
			}
			timeout = -time.Millisecond
		}
	}
}

// report describes the namespace to the sandbox, and opens the sockets that it asks for.
func report(sandbox *urpc.Client) error {
	now, err := readNamespace()
	if err != nil {
		return err
	}
	offered := slices.Clone(now.Interfaces)
	for {
		var request Request
		if err := sandbox.Call("Links.Update", &now, &request); err != nil || request.Index == 0 {
			return err
		}
		i := slices.IndexFunc(offered, func(i Interface) bool { return i.Index == request.Index })
		if i < 0 {
			return fmt.Errorf("interface %d is not on offer", request.Index)
		}
		offered = slices.Delete(offered, i, i+1)
		socket, err := openSocket(request)
		if err != nil {
			return fmt.Errorf("opening a packet socket: %w", err)
		}
		defer socket.Close()
		now.Files = []*os.File{socket}
	}
}

func openSocket(request Request) (*os.File, error) {
	// Protocol zero receives nothing until bind has chosen the interface.
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	// In a user namespace, Linux allows only the second of each pair.
	for _, size := range [][2]int{{unix.SO_RCVBUFFORCE, unix.SO_RCVBUF}, {unix.SO_SNDBUFFORCE, unix.SO_SNDBUF}} {
		if unix.SetsockoptInt(fd, unix.SOL_SOCKET, size[0], bufferSize) != nil {
			_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, size[1], bufferSize)
		}
	}
	if request.VirtioHeader {
		err = unix.SetsockoptInt(fd, unix.SOL_PACKET, unix.PACKET_VNET_HDR, 1)
	}
	all := binary.NativeEndian.Uint16([]byte{0, unix.ETH_P_ALL})
	err = errors.Join(err, unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: all, Ifindex: request.Index}))
	if err != nil {
		return nil, errors.Join(err, unix.Close(fd))
	}
	return os.NewFile(uintptr(fd), "packet socket"), nil
}

// readNamespace reads the calling thread's. A change that interrupts it causes another report.
func readNamespace() (now Namespace, _ error) {
	links, linksErr := netlink.LinkList()
	addrs, addrsErr := netlink.AddrList(nil, netlink.FAMILY_ALL)
	routes, routesErr := netlink.RouteList(nil, netlink.FAMILY_ALL)
	for _, err := range []error{linksErr, addrsErr, routesErr} {
		if err != nil && !errors.Is(err, netlink.ErrDumpInterrupted) {
			return now, fmt.Errorf("reading the network namespace: %w", err)
		}
	}
	for _, link := range links {
		attrs := link.Attrs()
		if attrs.Flags&net.FlagUp == 0 || attrs.EncapType != "ether" {
			continue
		}
		found := Interface{Index: attrs.Index, Name: attrs.Name, MAC: attrs.HardwareAddr, MTU: attrs.MTU}
		for _, addr := range addrs {
			if addr.LinkIndex == attrs.Index {
				found.Addrs = append(found.Addrs, prefixOf(addr.IPNet))
			}
		}
		if !slices.ContainsFunc(found.Addrs, func(p netip.Prefix) bool { return !isLinkLocal(p) }) {
			found.Addrs = nil
		}
		now.Interfaces = append(now.Interfaces, found)
	}
	for _, route := range routes {
		if route.Type == unix.RTN_UNICAST && route.Dst != nil {
			gateway, _ := netip.AddrFromSlice(route.Gw)
			now.Routes = append(now.Routes, Route{route.LinkIndex, prefixOf(route.Dst), gateway.Unmap()})
		}
	}
	return now, nil
}

func prefixOf(network *net.IPNet) netip.Prefix {
	addr, _ := netip.AddrFromSlice(network.IP)
	bits, _ := network.Mask.Size()
	return netip.PrefixFrom(addr.Unmap(), bits)
}

func isLinkLocal(p netip.Prefix) bool { return p.Addr().Is6() && p.Addr().IsLinkLocalUnicast() }
