package serve

import (
	"github.com/uto-stack/uto-stack/fork/conns"
	"github.com/uto-stack/uto-stack/internal/serve/wireguard"
)

func (s *server) reportChange(change wireguard.Change) {
	if change.Moved {
		conns.MovedTo(s.stack.GVisor(), change.Concerns)
	} else {
		conns.LinkUpTo(s.stack.GVisor(), change.Concerns)
	}
}
