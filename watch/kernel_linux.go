package watch

import (
	"errors"
	"slices"
	"syscall"

	"golang.org/x/sys/unix"
)

// mostAtOnce bounds one look at the notifications, which may never run dry.
const mostAtOnce = 4096

// kernel is the network namespace in which it was opened. Dumps have a socket
// of their own, so that an overflow of notifications cannot cut one short.
type kernel struct {
	notifications, dumps *socket
}

func openKernel() (*kernel, error) {
	notifications, err := openSocket(unix.RTNLGRP_LINK, unix.RTNLGRP_NEXTHOP,
		unix.RTNLGRP_IPV4_IFADDR, unix.RTNLGRP_IPV4_ROUTE, unix.RTNLGRP_IPV6_IFADDR, unix.RTNLGRP_IPV6_ROUTE)
	if err != nil {
		return nil, err
	}
	dumps, err := openSocket()
	if err != nil {
		notifications.close()
		return nil, err
	}
	return &kernel{notifications, dumps}, nil
}

func (k *kernel) close() {
	k.notifications.close()
	k.dumps.close()
}

func (k *kernel) changed(wait bool) (bool, error) {
	changed := false
	for read := 0; !changed || read < mostAtOnce; read++ {
		messages, err := k.notifications.receive(wait && !changed)
		switch {
		case errors.Is(err, unix.EAGAIN):
			return changed, nil
		case errors.Is(err, unix.ENOBUFS), errors.Is(err, unix.EINVAL):
			// Notifications were dropped or cut short, and any may have mattered.
			changed = true
		case err != nil:
			return false, err
		default:
			changed = changed || slices.ContainsFunc(messages, concernsPath)
		}
		if !wait && read >= mostAtOnce {
			return true, nil
		}
	}
	return true, nil
}

// concernsPath leaves out a routing daemon's many other changes, which would prolong a burst.
func concernsPath(m syscall.NetlinkMessage) bool {
	if m.Header.Type != unix.RTM_NEWROUTE && m.Header.Type != unix.RTM_DELROUTE {
		return true
	}
	return len(m.Data) < unix.SizeofRtMsg || isMainDefault(m.Data)
}

func (k *kernel) snapshot() (snapshot, error) {
	r := newReading()
	err := k.dumps.dump(unix.RTM_GETLINK, unix.SizeofIfInfomsg, r.addLink)
	if err == nil {
		err = k.dumps.dump(unix.RTM_GETADDR, unix.SizeofIfAddrmsg, r.addAddress)
	}
	if err == nil {
		err = k.dumps.dump(unix.RTM_GETNEXTHOP, sizeofNhmsg, r.addNexthop)
		if errors.Is(err, unix.EOPNOTSUPP) {
			err = nil // Linux has had nexthop objects only since 5.3.
		}
	}
	if err == nil {
		err = k.dumps.dump(unix.RTM_GETROUTE, unix.SizeofRtMsg, r.addRoute)
	}
	return r.snapshot, err
}
