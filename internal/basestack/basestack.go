// Package basestack builds gVisor stacks with this project's defaults. It does
// not touch the extensions, so it serves stock gVisor too.
package basestack

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"math/rand"
	randv2 "math/rand/v2"
	"sync"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/network/arp"
	"gvisor.dev/gvisor/pkg/tcpip/network/ipv4"
	"gvisor.dev/gvisor/pkg/tcpip/network/ipv6"
	"gvisor.dev/gvisor/pkg/tcpip/stack"
	"gvisor.dev/gvisor/pkg/tcpip/transport/icmp"
	"gvisor.dev/gvisor/pkg/tcpip/transport/tcp"
	"gvisor.dev/gvisor/pkg/tcpip/transport/udp"

	"github.com/uto-stack/uto-stack/congestion"
)

// The sizes of a TCP connection's send buffer, and of its receive buffer.
const (
	defaultBuffer = 4 << 20
	maxBuffer     = 32 << 20
)

// Options set up a stack. The zero value suits a real link.
type Options struct {
	// Clock drives the timers. Nil means the real one.
	Clock tcpip.Clock
	// Seed, unless zero, fixes ports, sequence numbers and timestamp offsets.
	// That is for simulations alone: on a real link they must be unguessable.
	Seed uint64
	// CC is the congestion control. The default is "cubic", which stock gVisor has too.
	CC string
	// Probe, if set, sees the state of a connection after each segment.
	Probe tcp.TCPProbeFunc
	// LoopbackOnLinks admits packets from links that carry loopback addresses.
	LoopbackOnLinks bool
	// Importer, unless nil, replaces this project's options for TCP, and CC. The stack is then
	// as a program would build it that was written for stock gVisor.
	Importer []tcpip.SettableTransportProtocolOption
}

// New returns a stack with IPv4, IPv6, ARP, ICMP, UDP and TCP, and no NIC.
func New(o Options) (*stack.Stack, error) {
	cc := tcpip.CongestionControlOption(cmp.Or(o.CC, "cubic"))
	if _, err := congestion.ParseAlgorithm(string(cc)); err != nil {
		return nil, err
	}
	// These factories detect no duplicate addresses, so an address works at once.
	v4 := ipv4.NewProtocolWithOptions(ipv4.Options{AllowExternalLoopbackTraffic: o.LoopbackOnLinks})
	v6 := ipv6.NewProtocolWithOptions(ipv6.Options{AllowExternalLoopbackTraffic: o.LoopbackOnLinks})
	opts := stack.Options{
		NetworkProtocols:   []stack.NetworkProtocolFactory{v4, v6, arp.NewProtocol},
		TransportProtocols: []stack.TransportProtocolFactory{tcp.NewProtocolProbe(o.Probe), udp.NewProtocol, icmp.NewProtocol4, icmp.NewProtocol6},
		Clock:              o.Clock,
	}
	if o.Seed != 0 {
		opts.RandSource = rand.NewSource(int64(o.Seed))
		opts.SecureRNG = newSeededReader(o.Seed)
	}
	s := stack.New(opts)

	options := o.Importer
	if options == nil {
		options = []tcpip.SettableTransportProtocolOption{
			&cc,
			new(tcpip.TCPSACKEnabled(true)),
			new(tcpip.TCPModerateReceiveBufferOption(true)),
			&tcpip.TCPSendBufferSizeRangeOption{Min: tcp.MinBufferSize, Default: defaultBuffer, Max: maxBuffer},
			&tcpip.TCPReceiveBufferSizeRangeOption{Min: tcp.MinBufferSize, Default: defaultBuffer, Max: maxBuffer},
		}
		if patched, ok := s.TransportProtocolInstance(tcp.ProtocolNumber).(interface{ MarkNative() }); ok {
			patched.MarkNative()
		}
	}
	for _, opt := range options {
		if err := s.SetTransportProtocolOption(tcp.ProtocolNumber, opt); err != nil {
			s.Destroy()
			return nil, fmt.Errorf("gVisor refuses the option %T: %s", opt, err)
		}
	}
	return s, nil
}

// seededReader is a repeatable stream of bytes. gVisor reads it from several
// goroutines without a lock of its own.
type seededReader struct {
	mu     sync.Mutex
	stream *randv2.ChaCha8
}

func newSeededReader(seed uint64) *seededReader {
	var key [32]byte
	binary.LittleEndian.PutUint64(key[:], seed)
	return &seededReader{stream: randv2.NewChaCha8(key)}
}

func (r *seededReader) Read(p []byte) (int, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.stream.Read(p)
}
