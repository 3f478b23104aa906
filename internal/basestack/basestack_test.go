package basestack

import (
	"testing"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/stack"
	"gvisor.dev/gvisor/pkg/tcpip/transport/tcp"
)

func newStack(t *testing.T, o Options) *stack.Stack {
	t.Helper()
	s, err := New(o)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(s.Destroy)
	return s
}

func TestCongestionControl(t *testing.T) {
	for name, want := range map[string]tcpip.CongestionControlOption{"": "cubic", "reno": "reno"} {
		var got tcpip.CongestionControlOption
		if err := newStack(t, Options{CC: name}).TransportProtocolOption(tcp.ProtocolNumber, &got); err != nil || got != want {
			t.Errorf("%q gives %q, %v, want %q", name, got, err, want)
		}
	}
}

func TestOnlyASeedRepeats(t *testing.T) {
	draw := func(seed uint64) [2]uint64 {
		s := newStack(t, Options{Seed: seed})
		secure := s.SecureRNG()
		return [2]uint64{secure.Uint64(), s.InsecureRNG().Uint64()}
	}
	for _, c := range []struct {
		first, second uint64
		same          bool
	}{{7, 7, true}, {7, 8, false}, {0, 0, false}} {
		if a, b := draw(c.first), draw(c.second); (a[0] == b[0]) != c.same || (a[1] == b[1]) != c.same {
			t.Errorf("seeds %d and %d give %v and %v", c.first, c.second, a, b)
		}
	}
}
