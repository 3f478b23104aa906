package socks

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"syscall"
)

const (
	version = 5

	// Methods of RFC 1928, 3.
	methodOpen = 0x00
	methodNone = 0xff

	// The one command served, and the address types, of RFC 1928, 4.
	commandConnect = 1
	addressIPv4    = 1
	addressName    = 3
	addressIPv6    = 4
)

// Reply codes of RFC 1928, 6.
const (
	replySucceeded = iota
	replyFailure
	replyNotAllowed
	replyNetworkUnreachable
	replyHostUnreachable
	replyRefused
	replyExpired
	replyBadCommand
	replyBadAddressType
)

// target is where a client wants to go: an address, or else a name.
type target struct {
	addr netip.Addr
	name string
	port uint16
}

// String quotes a name, which may hold any byte.
func (t target) String() string {
	if t.addr.IsValid() {
		return netip.AddrPortFrom(t.addr, t.port).String()
	}
	return strconv.Quote(t.name) + ":" + strconv.Itoa(int(t.port))
}

// refusal is a failure, with the message that tells the client of it.
type refusal struct {
	error
	answer []byte
}

func refuse(code byte, err error) error { return refusal{err, reply(code, netip.AddrPort{})} }

// handshake reads up to the end of the request and no further, so data that
// the client has sent ahead stays in the connection.
func handshake(c io.ReadWriter) (target, error) {
	var first [1]byte
	if _, err := io.ReadFull(c, first[:]); err != nil {
		return target{}, errSilent
	}
	if first[0] != version {
		return target{}, refusal{errNotSOCKS5, []byte{version, methodNone}}
	}
	methods, err := readCounted(c)
	if err != nil {
		return target{}, err
	}
	if !slices.Contains(methods, methodOpen) {
		return target{}, refusal{errors.New("the client insists on authentication: give it no user name or password"), []byte{version, methodNone}}
	}
	if _, err := c.Write([]byte{version, methodOpen}); err != nil {
		return target{}, err
	}

	header, err := read(c, 4)
	if err != nil {
		return target{}, err
	}
	if header[0] != version {
		return target{}, refuse(replyFailure, errNotSOCKS5)
	}
	to, err := readTarget(c, header[3])
	if err == nil && header[1] != commandConnect {
		err = refuse(replyBadCommand, fmt.Errorf("command %d is not served: use CONNECT, not BIND or UDP", header[1]))
	}
	return to, err
}

func readTarget(r io.Reader, addressType byte) (to target, err error) {
	var host []byte
	switch addressType {
	case addressIPv4:
		host, err = read(r, net.IPv4len)
	case addressIPv6:
		host, err = read(r, net.IPv6len)
	case addressName:
		host, err = readCounted(r)
	default:
		err = refuse(replyBadAddressType, fmt.Errorf("address type %d is unknown: send an IP address or a name", addressType))
	}
	if err != nil {
		return to, err
	}
	port, err := read(r, 2)
	if err != nil {
		return to, err
	}
	to.port = binary.BigEndian.Uint16(port)
	if addressType != addressName {
		to.addr, _ = netip.AddrFromSlice(host)
	} else if literal, err := netip.ParseAddr(string(host)); err == nil && literal.Zone() == "" {
		to.addr = literal // some clients send every host as a name
	} else {
		to.name = string(host)
	}
	return to, nil
}

func read(r io.Reader, n int) ([]byte, error) {
	field := make([]byte, n)
	if _, err := io.ReadFull(r, field); err != nil {
		return nil, fmt.Errorf("the request was cut short: %w", err)
	}
	return field, nil
}

func readCounted(r io.Reader) ([]byte, error) {
	length, err := read(r, 1)
	if err != nil {
		return nil, err
	}
	return read(r, int(length[0]))
}

func reply(code byte, bound netip.AddrPort) []byte {
	addr, addressType := bound.Addr().Unmap(), byte(addressIPv4)
	if addr.Is6() {
		addressType = addressIPv6
	} else if !addr.IsValid() {
		addr = netip.IPv4Unspecified()
	}
	return binary.BigEndian.AppendUint16(append([]byte{version, code, 0, addressType}, addr.AsSlice()...), bound.Port())
}

// dialCode is the reply for a failed dial.
func dialCode(err error) byte {
	switch {
	case errors.Is(err, syscall.ECONNREFUSED):
		return replyRefused
	case errors.Is(err, syscall.ENETUNREACH):
		return replyNetworkUnreachable
	case errors.Is(err, syscall.EHOSTUNREACH), errors.Is(err, syscall.EHOSTDOWN):
		return replyHostUnreachable
	case errors.Is(err, syscall.ETIMEDOUT), errors.Is(err, context.DeadlineExceeded):
		return replyExpired
	}
	return replyFailure
}
