//go:build !linux

package control

import (
	"errors"
	"net"
)

func listenPrivately(string) (net.Listener, error) {
	return nil, errors.New("a control socket needs Linux, which says what user a client is: drop --control")
}
