package paths

import (
	"errors"
	"net"
	"net/netip"
	"slices"
	"syscall"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// findLinks returns the link of the host's route, and those with a default route, the best first. They come
// from the table that the host's rules choose for this mark, so that a rule for it still holds.
func findLinks(to, _ netip.Addr, mark uint32) (own string, others []string) {
	chosen, err := netlink.RouteGetWithOptions(to.AsSlice(), &netlink.RouteGetOptions{Mark: mark})
	if err != nil || len(chosen) == 0 {
		return "", nil
	}
	family := unix.AF_INET6
	if to.Is4() {
		family = unix.AF_INET
	}
	// If the routes cannot be read, no other link is tried.
	routes, _ := netlink.RouteListFiltered(family, &netlink.Route{Table: chosen[0].Table, Type: unix.RTN_UNICAST}, netlink.RT_FILTER_TABLE|netlink.RT_FILTER_TYPE|netlink.RT_FILTER_DST)
	slices.SortStableFunc(routes, func(a, b netlink.Route) int { return a.Priority - b.Priority })
	for _, route := range routes {
		for _, hop := range append(route.MultiPath, &netlink.NexthopInfo{LinkIndex: route.LinkIndex, Flags: route.Flags}) {
			if name := nameOf(hop.LinkIndex); name != "" && hop.Flags&(unix.RTNH_F_LINKDOWN|unix.RTNH_F_DEAD) == 0 {
				others = append(others, name)
			}
		}
	}
	return nameOf(chosen[0].LinkIndex), others
}

func nameOf(index int) string {
	link, err := net.InterfaceByIndex(index)
	if err != nil {
		return ""
	}
	return link.Name
}

// hostDialer binds its sockets to a link, unless that is empty. Since Linux 5.7 that needs no privilege.
func hostDialer(_ string, _ netip.Addr, link string, mark uint32) *net.Dialer {
	return &net.Dialer{Control: func(_, _ string, raw syscall.RawConn) (err error) {
		closed := raw.Control(func(fd uintptr) {
			if link != "" {
				err = unix.BindToDevice(int(fd), link)
			}
			if mark != 0 && err == nil {
				err = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_MARK, int(mark))
			}
		})
		return errors.Join(closed, err)
	}}
}

func limitUnsent(c *net.TCPConn) {
	if raw, err := c.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) {
			_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_NOTSENT_LOWAT, mostUnsent)
		})
	}
}
