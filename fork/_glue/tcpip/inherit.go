package tcpip

import "gvisor.dev/gvisor/pkg/atomicbitops"

// InheritFrom copies the options that an accepted socket takes from its listener
// on Linux. It calls no handler, as those lock the endpoint, which is still locked.
func (so *SocketOptions) InheritFrom(listener *SocketOptions) {
	inherited := listener.inheritedFlags()
	for i, flag := range so.inheritedFlags() {
		flag.Store(inherited[i].Load())
	}
	so.sendBufferSize.Store(listener.sendBufferSize.Load())
	so.receiveBufferSize.Store(listener.receiveBufferSize.Load())
	so.rcvlowat.Store(listener.rcvlowat.Load())
	so.bindToDevice.Store(listener.bindToDevice.Load())
	so.SetLinger(listener.GetLinger())
}

func (so *SocketOptions) inheritedFlags() [7]*atomicbitops.Uint32 {
	return [...]*atomicbitops.Uint32{
		&so.keepAliveEnabled, &so.delayOptionEnabled, &so.corkOptionEnabled,
		&so.reuseAddressEnabled, &so.reusePortEnabled, &so.ipv4RecvErrEnabled, &so.ipv6RecvErrEnabled,
	}
}
