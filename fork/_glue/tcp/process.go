package tcp

import (
	"cmp"

	"github.com/uto-stack/uto-stack/fork/process"
)

// joinProcess is called on a new protocol, while its stack is being built. What
// the program sets afterwards overrides the environment.
func (p *protocol) joinProcess() {
	member, defaults := process.Join(p.stack)
	p.ext.member = member
	if defaults != nil {
		p.ext.settings.Store(&defaults.TCP)
		p.ext.guard.SetPolicy(defaults.UTOPolicy)
		p.congestionControl = cmp.Or(defaults.CongestionControl, p.congestionControl)
		p.ext.algorithmChosen.Store(defaults.CongestionControl != "")
		if !defaults.TCP.Plain {
			p.useDefaultAlgorithm()
		}
	}
}
