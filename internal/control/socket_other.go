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

// Vacate does nothing, as no socket can have been left.
func Vacate(string) error { return nil }

func socketAddress(path string) (string, error) { return path, nil }
