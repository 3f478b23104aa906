package compose

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/uto-stack/uto-stack/internal/lab/docker"
	"github.com/uto-stack/uto-stack/internal/netns"
)

// chooseCongestionControl sets it on a container's routes: see congctl in ip-route(8). The sysctl
// would take only those in the machine's net.ipv4.tcp_allowed_congestion_control, which
// are Reno and the default. A container that has ended, or has no network of its own, is left alone.
func chooseCongestionControl(c docker.Container, name string) error {
	if c.State.Pid == 0 || c.SharesNetwork() {
		return nil
	}
	namespace, err := netns.Enter(c.Namespace())
	if errors.Is(err, os.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	defer namespace.Close()
	err = namespace.Do(func() error {
		routes, err := netlink.RouteList(nil, netlink.FAMILY_ALL)
		for _, route := range routes {
			route.Congctl, route.Flags = name, 0
			if err := netlink.RouteReplace(&route); err != nil {
				return err
			}
		}
		return err
	})
	if err != nil && isAlive(c) {
		return fmt.Errorf("the kernel refuses %s (%w): run 'sudo modprobe tcp_%[1]s', or leave it out with --tcp", name, err)
	}
	return nil
}

func isAlive(c docker.Container) bool {
	_, err := os.Stat(c.Namespace())
	return err == nil
}

// switchOpenSockets gives the congestion control to the sockets that a container has
// already, as one that is connecting has read its route before.
func switchOpenSockets(c docker.Container, name string) error {
	for _, pid := range netns.Processes(c.Namespace()) {
		process, err := unix.PidfdOpen(pid, 0)
		if err != nil {
			continue // It has ended.
		}
		err = switchSocketsOf(process, pid, name)
		_ = unix.Close(process)
		if err != nil {
			return fmt.Errorf("cannot give the client's first connections %s: %w", name, err)
		}
	}
	return nil
}

func switchSocketsOf(process, pid int, name string) error {
	paths, _ := filepath.Glob(fmt.Sprintf("/proc/%d/fd/*", pid))
	for _, path := range paths {
		target, _ := os.Readlink(path)
		if !strings.HasPrefix(target, "socket:") {
			continue
		}
		theirs, _ := strconv.Atoi(filepath.Base(path))
		socket, err := unix.PidfdGetfd(process, theirs, 0)
		if errors.Is(err, unix.EBADF) || errors.Is(err, unix.ESRCH) {
			continue
		} else if err != nil {
			return os.NewSyscallError("pidfd_getfd", err)
		}
		// This fails for other protocols, and where the new route has decided already.
		_ = unix.SetsockoptString(socket, unix.IPPROTO_TCP, unix.TCP_CONGESTION, name)
		_ = unix.Close(socket)
	}
	return nil
}
