package tcp

import (
	"github.com/uto-stack/uto-stack/fork/conns"
	"github.com/uto-stack/uto-stack/fork/process"
	"github.com/uto-stack/uto-stack/watch"
)

// joinProcess is called on a new protocol, while its stack is being built. What
// the program sets afterwards overrides the environment.
func (p *protocol) joinProcess() {
	defaults, ok := process.Environment()
	if ok {
		p.ext.settings.Store(&defaults.TCP)
		p.ext.guard.SetPolicy(defaults.UTOPolicy)
	}
	if defaults.CongestionControl != "" {
		p.congestionControl = defaults.CongestionControl
	}
	var onEvent func(watch.Event)
	if defaults.Watch {
		onEvent = reportHostEvent
	}
	p.ext.member = process.Join(p.stack, onEvent)
}

func reportHostEvent(event watch.Event) {
	switch event {
	case watch.Moved:
		conns.Moved(process.Extended()...)
	case watch.LinkUp:
		conns.LinkUp(process.Extended()...)
	}
}
