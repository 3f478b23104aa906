package scenario

import (
	"slices"

	"github.com/uto-stack/uto-stack/congestion"
	"github.com/uto-stack/uto-stack/fork/bridge"
)

// Plain returns the scenario with stock gVisor's TCP at both ends.
func (s Scenario) Plain() Scenario {
	return s.withEnds(func(end *End) { end.TCP = bridge.Settings{Plain: true, UserTimeout: end.TCP.UserTimeout} })
}

// Off returns what the scenario is compared with: [Scenario.Plain], or with
// SoundBaseline our loss recovery alone, at ends that are told nothing.
func (s Scenario) Off() Scenario {
	if !s.SoundBaseline {
		return s.Plain()
	}
	s = s.withEnds(func(end *End) {
		end.TCP = bridge.Settings{Eifel: congestion.EifelOff, UserTimeout: end.TCP.UserTimeout}
	})
	s.Timeline = slices.Clone(s.Timeline)
	for i := range s.Timeline {
		s.Timeline[i].Client, s.Timeline[i].Server = Untold, Untold
	}
	return s
}
