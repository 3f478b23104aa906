package veth

import (
	"errors"
	"io"
	"io/fs"
	"net"
	"slices"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/vishvananda/netlink"

	"github.com/uto-stack/uto-stack/internal/lab/realtime"
	"github.com/uto-stack/uto-stack/internal/netns"
)

// Diversion has a pair of ports for each of a container's interfaces.
type Diversion struct {
	// Container has the ports that carry what the container sends, and Network what it is sent.
	Container, Network []realtime.Port

	// taps has the devices' indexes, with the container's side first.
	taps [][2]int
	held []io.Closer
}

// New makes a pair of ports for each name, which has up to 14 bytes and is unique on the host.
// The ports have no offloads, so the kernel cuts large segments and fills in checksums for them.
func New(names ...string) (_ *Diversion, err error) {
	host, err := netns.Enter("/proc/self/ns/net")
	if err != nil {
		return nil, err
	}
	defer host.Close()
	d, headers := new(Diversion), new(realtime.Headers)
	for _, name := range names {
		container, near, errContainer := d.addPort(host, name+"c", headers)
		network, far, errNetwork := d.addPort(host, name+"n", headers)
		for _, err := range []error{errContainer, errNetwork} {
			if err != nil {
				d.Close()
				return nil, err
			}
		}
		d.Container, d.Network = append(d.Container, container), append(d.Network, network)
		d.taps = append(d.taps, [2]int{near, far})
	}
	return d, nil
}

func (d *Diversion) addPort(host *netns.Namespace, name string, headers *realtime.Headers) (port realtime.Port, index int, err error) {
	port.Headers = headers
	port.File, err = host.TAP(name, nil)
	if errors.Is(err, fs.ErrExist) {
		err = errors.New("the container is behind a path already: end the other 'lab link' first")
	}
	if err != nil {
		return port, 0, err
	}
	d.held = append(d.held, port.File)
	device, err := net.InterfaceByName(name)
	if err != nil {
		return port, 0, err
	}
	// The host's own frames on the new device, such as router solicitations, are for nobody.
	return port, device.Index, d.attach(device.Index, egress, unlessRedirected(discard()))
}

// Divert gives the frames of the host's end of a veth pair to a pair of ports.
func (d *Diversion) Divert(pair int, veth netlink.Link) error {
	device, container, network := veth.Attrs().Index, d.taps[pair][0], d.taps[pair][1]
	for _, step := range []struct {
		device int
		hook   ebpf.AttachType
		code   asm.Instructions
	}{
		{container, ingress, redirect(device, egress)},
		{network, ingress, redirect(device, ingress)},
		{device, ingress, unlessRedirected(redirect(container, egress))},
		{device, egress, unlessRedirected(redirect(network, egress))},
	} {
		if err := d.attach(step.device, step.hook, step.code); err != nil {
			return err
		}
	}
	return nil
}

func (d *Diversion) attach(device int, hook ebpf.AttachType, code asm.Instructions) error {
	attached, err := attach(device, hook, code)
	if err == nil {
		d.held = append(d.held, attached)
	}
	return err
}

// Close gives the container its network back.
func (d *Diversion) Close() {
	for _, c := range slices.Backward(d.held) {
		_ = c.Close()
	}
	d.held = nil
}
