//go:build !linux && !darwin

package control

import (
	"errors"
	"net"
)

// ListenPrivately always fails.
func ListenPrivately(string) (net.Listener, error) {
	return nil, errors.New("a control socket needs Linux or macOS, which say what user a client is: do without it")
}
