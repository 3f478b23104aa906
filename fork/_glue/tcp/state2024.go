//uto:when !TCPEndpointState

package tcp

import "gvisor.dev/gvisor/pkg/tcpip/stack"

// Versions of gVisor from 2024 have these types in package stack.
type (
	TCPEndpointState     = stack.TCPEndpointState
	TCPProbeFunc         = stack.TCPProbeFunc
	TCPRACKState         = stack.TCPRACKState
	TCPRTTState          = stack.TCPRTTState
	RcvBufAutoTuneParams = stack.RcvBufAutoTuneParams
)

// NewProtocolProbe is the later versions' way to add a probe, which the library uses.
func NewProtocolProbe(probe TCPProbeFunc) stack.TransportProtocolFactory {
	return func(s *stack.Stack) stack.TransportProtocol {
		if probe != nil {
			s.AddTCPProbe(probe)
		}
		return NewProtocol(s)
	}
}
