//go:build !linux

package relay

import (
	"net"
	"time"
)

// Links need Linux, so elsewhere this package only has to compile.

func orphanPatience() time.Duration   { return time.Minute }
func readSocketInfo(int) socketInfo   { return socketInfo{} }
func findPeer(*net.TCPConn) peerState { return peerUnknown }
