package veth

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"slices"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/uto-stack/uto-stack/internal/netns"
)

// HostEnds returns the host's end of each interface in a network namespace. It refuses a namespace
// with another way out, as packets would go round the path.
func HostEnds(path string) ([]netlink.Link, error) {
	inside, id, err := interfacesIn(path)
	if err != nil {
		return nil, err
	}
	var ends []netlink.Link
	for _, device := range inside {
		attrs := device.Attrs()
		// A container's own bridges and tunnels lead out through its other interfaces.
		if attrs.Flags&net.FlagUp == 0 || attrs.NetNsID < 0 && (device.Type() != "device" || attrs.Flags&net.FlagLoopback != 0) {
			continue
		}
		if device.Type() != "veth" {
			return nil, fmt.Errorf("its interface %s is no veth, but a %s: connect it to bridge networks only", attrs.Name, device.Type())
		}
		end, err := netlink.LinkByIndex(attrs.ParentIndex)
		if err != nil || id < 0 || end.Attrs().NetNsID != id || end.Attrs().ParentIndex != attrs.Index {
			return nil, fmt.Errorf("its interface %s does not lead to this network namespace: use a bridge network, and run this in the Docker daemon's namespace", attrs.Name)
		}
		ends = append(ends, end)
	}
	if len(ends) == 0 {
		return nil, errors.New("it has no network: connect it to one with 'docker network connect'")
	}
	return ends, nil
}

// interfacesIn also returns the number by which our own namespace knows that one.
func interfacesIn(path string) (inside []netlink.Link, id int, err error) {
	namespace, err := netns.Enter(path)
	if err != nil {
		return nil, 0, err
	}
	defer namespace.Close()
	file, err := os.Open(path)
	if err != nil {
		return nil, 0, err
	}
	defer func() { _ = file.Close() }()
	id, err = netlink.GetNetNsIdByFd(int(file.Fd()))
	if err != nil {
		return nil, 0, err
	}
	err = namespace.Do(func() (err error) {
		inside, err = netlink.LinkList()
		return err
	})
	return inside, id, err
}

// Watch calls f for each change to the host's interfaces, one call at a time, until soon after the context ends.
func Watch(ctx context.Context, f func(netlink.LinkUpdate)) error {
	updates := make(chan netlink.LinkUpdate)
	if err := netlink.LinkSubscribe(updates, ctx.Done()); err != nil {
		return fmt.Errorf("cannot watch the host's interfaces: %w", err)
	}
	go func() {
		for u := range updates {
			f(u)
		}
	}()
	return nil
}

// OnRemoval calls f when one of the devices goes.
func OnRemoval(ctx context.Context, devices []netlink.Link, f func()) error {
	return Watch(ctx, func(u netlink.LinkUpdate) {
		if u.Header.Type == unix.RTM_DELLINK && slices.ContainsFunc(devices, func(d netlink.Link) bool { return d.Attrs().Index == u.Attrs().Index }) {
			f()
		}
	})
}
