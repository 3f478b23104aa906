package config

import (
	"fmt"
	"slices"
	"strings"
)

// allowedSockets is nil if --host-uds alone decides. It can be global, as a
// gofer is a process of its own.
var allowedSockets []string

// LimitSockets applies --uto-sockets. The gofer calls it before its first request.
func (c *Config) LimitSockets() {
	if c.UTOSockets != "" {
		allowedSockets = strings.Split(c.UTOSockets, ",")
	}
}

// AllowSocket reports whether the gofer may connect to the socket that it holds
// at fd. It goes by the inode and not by the path, where the program may have
// put another socket, and so changes the path to the descriptor's own. That
// needs /proc in the container's root, which for "uto-stack run" is the host's.
func AllowSocket(fd int, path *string) bool {
	if allowedSockets == nil {
		return true
	}
	*path = fmt.Sprint("/proc/self/fd/", fd)
	device, inode, err := identify(fd)
	return err == nil && slices.Contains(allowedSockets, fmt.Sprintf("%d:%d", device, inode))
}
