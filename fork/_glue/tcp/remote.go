package tcp

import (
	"net/netip"
	"sync/atomic"
)

// sharedAddr is an address that can be read without the endpoint's lock.
type sharedAddr = atomic.Pointer[netip.Addr]

// RemoteAddr lets package conns choose connections without locking the others. It is
// zero for a listener, for a plain endpoint, and before the first SYN.
func (e *Endpoint) RemoteAddr() netip.Addr {
	if addr := e.remoteAddr.Load(); addr != nil {
		return *addr
	}
	return netip.Addr{}
}

func (e *Endpoint) shareRemoteAddr() {
	addr := addrPort(e.ID.RemoteAddress, 0).Addr().Unmap()
	e.remoteAddr.Store(&addr)
}
