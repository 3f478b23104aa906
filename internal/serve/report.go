package serve

import (
	"github.com/uto-stack/uto-stack/fork/conns"
	"github.com/uto-stack/uto-stack/internal/tunnel"
)

func (s *server) reportChange(change tunnel.Change) {
	switch {
	case change.Probe:
		conns.ProbeTo(s.stack.GVisor(), change.Concerns)
	case change.Moved:
		conns.MovedTo(s.stack.GVisor(), change.Concerns)
	default:
		conns.LinkUpTo(s.stack.GVisor(), change.Concerns)
	}
}
