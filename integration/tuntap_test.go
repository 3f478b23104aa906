//go:build integration

package integration

import (
	"os"
	"testing"

	"golang.org/x/sys/unix"
)

// openTunTap makes a device, which is down, and returns its descriptor.
func (h *host) openTunTap(name string, flags uint16) *os.File {
	h.t.Helper()
	request, err := unix.NewIfreq(name)
	check(h.t, err)
	request.SetUint16(flags)
	var fd int
	check(h.t, h.Do(func() (err error) {
		fd, err = unix.Open("/dev/net/tun", unix.O_RDWR|unix.O_CLOEXEC|unix.O_NONBLOCK, 0)
		return err
	}))
	check(h.t, unix.IoctlIfreq(fd, unix.TUNSETIFF, request))
	device := os.NewFile(uintptr(fd), name)
	h.t.Cleanup(func() { _ = device.Close() })
	return device
}

var inheritedDevices = map[string]uint16{"fd:3": unix.IFF_TUN, "fd:3,ethernet": unix.IFF_TAP}

// In both tests the device is in another namespace than serve, which has one of
// the same name and the opposite setting.

func TestInheritedDeviceWithPacketInfoIsRefused(t *testing.T) {
	t.Parallel()
	for link, kind := range inheritedDevices {
		for _, state := range []string{"down", "up"} {
			t.Run(link+" "+state, func(t *testing.T) {
				owner, h := newHost(t), newHost(t)
				h.openTunTap("uto0", kind|unix.IFF_NO_PI)
				cmd := h.unprivileged("serve --addr 10.77.0.1/24 --link " + link)
				cmd.ExtraFiles = []*os.File{owner.openTunTap("uto0", kind)}
				owner.IP("link set uto0 %s", state)
				h.wantRefusal(cmd, "packet information", "IFF_NO_PI")
			})
		}
	}
}

func TestCurlFetchesThroughAnInheritedDevice(t *testing.T) {
	t.Parallel()
	const size = 1 << 20
	for link, kind := range inheritedDevices {
		for _, state := range []string{"down", "up"} {
			t.Run(link+" "+state, func(t *testing.T) {
				owner, h := newHost(t), newHost(t)
				h.openTunTap("uto0", kind)
				device := owner.openTunTap("uto0", kind|unix.IFF_NO_PI)
				owner.IP("link set uto0 %s", state)
				h.servePayload("127.0.0.1:8080", size)
				h.serve("--link "+link+stackFlags, device)
				owner.IP("link set uto0 up")
				owner.IP("address add 10.77.0.2/24 dev uto0")
				owner.fetch(size, "http://10.77.0.1/")
			})
		}
	}
}
