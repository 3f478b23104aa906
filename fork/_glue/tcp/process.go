package tcp

import (
	"cmp"

	"github.com/uto-stack/uto-stack/fork/bridge"
	"github.com/uto-stack/uto-stack/fork/process"
)

// joinProcess is called on a new protocol, while its stack is being built. What
// the program sets afterwards overrides the environment, except for a forced controller.
func (p *protocol) joinProcess() {
	member, defaults := process.Join(p.stack)
	p.ext.member = member
	if defaults == nil {
		return
	}
	p.ext.settings.Store(&defaults.TCP)
	p.ext.guard.SetPolicy(defaults.UTOPolicy)
	p.congestionControl = cmp.Or(defaults.CongestionControl, p.congestionControl)
	p.ext.algorithmChosen.Store(defaults.CongestionControl != "")
	p.ext.forcedAlgorithm = member.ForcedAlgorithm()
	if !defaults.TCP.Plain {
		p.useDefaultAlgorithm()
	}
	p.reportOverrides("")
}

// reportOverrides is called when the program has changed the stack's settings, or has chosen
// an algorithm for one socket.
func (p *protocol) reportOverrides(socketsAlgorithm string) {
	p.ext.member.ReportOverrides(func() bridge.Config {
		p.mu.RLock()
		algorithm := cmp.Or(socketsAlgorithm, p.congestionControl)
		p.mu.RUnlock()
		p.ext.mu.Lock()
		defer p.ext.mu.Unlock()
		return bridge.Config{TCP: p.Extensions(), UTOPolicy: p.ext.guard.Policy(), CongestionControl: algorithm}
	})
}
