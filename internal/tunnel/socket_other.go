//go:build !linux

package tunnel

import (
	"errors"

	"golang.zx2c4.com/wireguard/conn"
)

type socket struct{ conn.Bind }

func newSocket(bool) conn.Bind { return socket{conn.NewStdNetBind()} }

func (socket) Open(uint16) ([]conn.ReceiveFunc, uint16, error) {
	return nil, 0, errors.New("a tunnel needs Linux")
}
