//go:build !linux

package udp

import (
	"errors"
	"syscall"

	"golang.zx2c4.com/wireguard/conn"
)

var errNeedsLinux = errors.New("a tunnel's UDP socket needs Linux")

type openSocket struct{}

func (*socket) Open(uint16) ([]conn.ReceiveFunc, uint16, error) { return nil, 0, errNeedsLinux }
func (*socket) Send([][]byte, conn.Endpoint) error              { return errNeedsLinux }
func (*socket) SetMark(uint32) error                            { return errNeedsLinux }
func (*socket) Close() error                                    { return nil }
func setMark(syscall.RawConn, uint32) error                     { return errNeedsLinux }
