package tcp

import (
	"cmp"
	"slices"
	"strings"

	"github.com/uto-stack/uto-stack/congestion"
	"github.com/uto-stack/uto-stack/fork/bridge"
	"gvisor.dev/gvisor/pkg/tcpip"
)

func (x *extension) algorithm() congestion.Algorithm {
	stack := &x.ep.protocol.ext
	algorithm, _ := congestion.ParseAlgorithm(cmp.Or(stack.forcedAlgorithm, string(x.ep.cc))) // gVisor stores no other name
	if algorithm == congestion.Reno && !stack.native.Load() {
		return congestion.StockReno
	}
	return algorithm
}

// setAlgorithm is called with each option that is set on the stack. It takes the names
// of our controllers, which gVisor would refuse, and reports whether this was one.
func (p *protocol) setAlgorithm(option tcpip.SettableTransportProtocolOption) bool {
	name, ok := option.(*tcpip.CongestionControlOption)
	if !ok {
		return false
	}
	if _, err := congestion.ParseAlgorithm(string(*name)); err != nil {
		return false
	}
	p.mu.Lock()
	p.congestionControl = cmp.Or(p.ext.forcedAlgorithm, string(*name))
	p.ext.algorithmChosen.Store(true)
	p.mu.Unlock()
	p.reportOverrides("")
	return true
}

// useDefaultAlgorithm replaces Reno if that is only gVisor's default.
func (p *protocol) useDefaultAlgorithm() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.congestionControl == ccReno && !p.ext.algorithmChosen.Load() {
		p.congestionControl = bridge.Config{}.Algorithm()
	}
}

// listAlgorithms is called when gVisor has filled in an option of the stack. It adds our
// controllers to the names that a socket of an extended stack may choose.
func (p *protocol) listAlgorithms(option tcpip.GettableTransportProtocolOption) {
	list, ok := option.(*tcpip.TCPAvailableCongestionControlOption)
	if !ok || p.Extensions().Plain {
		return
	}
	for _, name := range congestion.Algorithms() {
		if !slices.Contains(strings.Fields(string(*list)), name) {
			*list += tcpip.TCPAvailableCongestionControlOption(" " + name)
		}
	}
}

// stockAlgorithm is what a plain endpoint runs when name is chosen: CUBIC, unless it is Reno.
func stockAlgorithm(name tcpip.CongestionControlOption) tcpip.CongestionControlOption {
	if name == ccReno {
		return ccReno
	}
	return ccCubic
}
