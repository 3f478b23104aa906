package boot

import (
	"errors"
	"fmt"
	"slices"
	"weak"

	specs "github.com/opencontainers/runtime-spec/specs-go"
	"github.com/uto-stack/uto-stack/fork/bridge"
	"gvisor.dev/gvisor/pkg/sync"
	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/stack"
	"gvisor.dev/gvisor/pkg/tcpip/transport/tcp"
	"gvisor.dev/gvisor/runsc/config"
	"gvisor.dev/gvisor/runsc/specutils"
)

// extendedStacks can be global, as a sandbox is a process of its own.
var extendedStacks stackSet

// stackSet has the stack of each network namespace.
type stackSet struct {
	// config is what they start with. It is set before the first is made.
	config bridge.Config

	mu sync.Mutex
	// members are weak, so that a stack ends with its namespace.
	members []weak.Pointer[stack.Stack]
}

func (set *stackSet) configure(spec *specs.Spec, conf *config.Config) (err error) {
	set.config, err = specutils.TCPConfig(spec, conf)
	return err
}

// extend is called with each new stack, before it has any endpoint.
func (set *stackSet) extend(s *stack.Stack) error {
	protocol, ok := s.TransportProtocolInstance(tcp.ProtocolNumber).(bridge.Protocol)
	if !ok {
		return errors.New("the sandbox's stack has no patched TCP")
	}
	cc := tcpip.CongestionControlOption(set.config.Algorithm())
	if err := s.SetTransportProtocolOption(tcp.ProtocolNumber, &cc); err != nil {
		return fmt.Errorf("choosing %s: %s", cc, err)
	}
	protocol.Confine()
	protocol.(interface{ MarkNative() }).MarkNative()
	set.add(s)
	return errors.Join(protocol.SetExtensions(set.config.TCP), protocol.SetUTOPolicy(set.config.UTOPolicy))
}

func (set *stackSet) add(s *stack.Stack) {
	set.mu.Lock()
	defer set.mu.Unlock()
	set.members = slices.DeleteFunc(set.members, func(member weak.Pointer[stack.Stack]) bool {
		return member.Value() == nil || member.Value() == s
	})
	set.members = append(set.members, weak.Make(s))
}

func (set *stackSet) list() (stacks []*stack.Stack) {
	set.mu.Lock()
	defer set.mu.Unlock()
	for _, member := range set.members {
		if s := member.Value(); s != nil {
			stacks = append(stacks, s)
		}
	}
	return stacks
}
