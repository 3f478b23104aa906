//go:build !linux

package agent

import (
	"errors"
	"io"
	"net"
	"os"
)

func sendFirstByte(conn net.Conn, _ *os.File) error {
	_, err := conn.Write([]byte{0})
	return err
}

func receiveFirstByte(conn net.Conn) (*os.File, error) {
	_, err := io.ReadFull(conn, []byte{0})
	return nil, err
}

func (*agent) serveSandbox(*user, *os.File) error { return errors.New("a sandbox needs Linux") }
