package udp

import (
	"net/netip"
	"sync/atomic"

	"github.com/uto-stack/uto-stack/internal/tunnel"
)

// endpoint is where a peer's datagrams come from. It implements [tunnel.Endpoint].
type endpoint struct {
	remote netip.AddrPort
	// local is the address that they came to, unless it is zero or cleared. A host with several
	// must answer from that one, or the peer's NAT drops the answer.
	local   netip.Addr
	cleared atomic.Bool
}

// To returns the endpoint at an address.
func To(remote netip.AddrPort) tunnel.Endpoint { return &endpoint{remote: remote} }

func (*endpoint) Path() tunnel.Path        { return tunnel.Path{} }
func (e *endpoint) Remote() netip.AddrPort { return e.remote }
func (e *endpoint) ClearSrc()              { e.cleared.Store(true) }
func (e *endpoint) SrcToString() string    { return e.SrcIP().String() }
func (e *endpoint) DstToString() string    { return e.remote.String() }
func (e *endpoint) DstIP() netip.Addr      { return e.remote.Addr() }

func (e *endpoint) DstToBytes() []byte {
	bytes, _ := e.remote.MarshalBinary() // It never fails.
	return bytes
}

func (e *endpoint) SrcIP() netip.Addr {
	if e.cleared.Load() {
		return netip.Addr{}
	}
	return e.local
}
