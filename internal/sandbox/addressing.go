package sandbox

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// addressing is the addresses and routes of a network namespace, which runsc
// takes away. They stay in the kernel's own encoding, so no attribute is lost.
type addressing struct{ Addresses, Routes [][]byte }

// saveAddressing reads the calling thread's namespace.
func saveAddressing() (a addressing, err error) {
	a.Addresses, err = dump(unix.RTM_GETADDR, unix.RTM_NEWADDR, nl.NewIfAddrmsg(unix.AF_UNSPEC))
	if err != nil {
		return a, err
	}
	a.Routes, err = dump(unix.RTM_GETROUTE, unix.RTM_NEWROUTE, &nl.RtMsg{})
	a.Routes = slices.DeleteFunc(a.Routes, madeByKernel)
	return a, err
}

// madeByKernel holds for a route that comes back with its address, and for a
// cached path MTU or redirect, which would come back as a permanent route.
func madeByKernel(route []byte) bool {
	header := nl.DeserializeRtMsg(route)
	return header.Protocol == unix.RTPROT_KERNEL || header.Flags&unix.RTM_F_CLONED != 0
}

func dump(kind int, answer uint16, header nl.NetlinkRequestData) ([][]byte, error) {
	request := nl.NewNetlinkRequest(kind, unix.NLM_F_DUMP)
	request.AddData(header)
	return request.Execute(unix.NETLINK_ROUTE, answer)
}

// restore adds what is missing to the calling thread's namespace.
func (a addressing) restore() error {
	var errs []error
	for _, address := range a.Addresses {
		if err := create(unix.RTM_NEWADDR, 0, usableAtOnce(address)); err != nil {
			errs = append(errs, fmt.Errorf("an address: %w", err))
		}
	}
	// A route through a gateway needs the route to the gateway, so those that
	// fail are tried again.
	var again [][]byte
	for _, route := range a.Routes {
		nl.DeserializeRtMsg(route).Flags &= unix.RTNH_F_ONLINK // the others are status, which the kernel refuses
		if createRoute(route) != nil {
			again = append(again, route)
		}
	}
	for _, route := range again {
		if err := createRoute(route); err != nil {
			errs = append(errs, fmt.Errorf("a route: %w", err))
		}
	}
	return errors.Join(errs...)
}

// usableAtOnce spares an IPv6 address a second duplicate detection, during
// which no route could name it as its source.
func usableAtOnce(address []byte) []byte {
	if nl.DeserializeIfAddrmsg(address).Family != unix.AF_INET6 {
		return address
	}
	address = slices.Clone(address)
	attributes, _ := nl.ParseRouteAttr(address[unix.SizeofIfAddrmsg:])
	for _, a := range attributes {
		if a.Attr.Type == unix.IFA_FLAGS {
			binary.NativeEndian.PutUint32(a.Value, binary.NativeEndian.Uint32(a.Value)|unix.IFA_F_NODAD)
		}
	}
	return address
}

// createRoute replaces an IPv6 route that names its source. Such a route
// outlives the address, and only forgets it.
func createRoute(route []byte) error {
	attributes, _ := nl.ParseRouteAttr(route[unix.SizeofRtMsg:])
	for _, a := range attributes {
		if a.Attr.Type == unix.RTA_PREFSRC && nl.DeserializeRtMsg(route).Family == unix.AF_INET6 {
			return create(unix.RTM_NEWROUTE, unix.NLM_F_REPLACE, route)
		}
	}
	return create(unix.RTM_NEWROUTE, 0, route)
}

// create succeeds too if the thing is there, or its interface has gone.
func create(kind, flags int, message []byte) error {
	request := nl.NewNetlinkRequest(kind, flags|unix.NLM_F_CREATE|unix.NLM_F_ACK)
	request.AddRawData(message)
	_, err := request.Execute(unix.NETLINK_ROUTE, 0)
	if errors.Is(err, unix.EEXIST) || errors.Is(err, unix.ENODEV) {
		return nil
	}
	return err
}
