package scenario

import (
	"cmp"
	"reflect"
	"slices"

	"github.com/uto-stack/uto-stack/congestion"
	"github.com/uto-stack/uto-stack/fork/bridge"
)

// Variant is one way to run a scenario.
type Variant struct {
	// Name is for programs, and Label for people.
	Name, Label string
	// Apply returns the scenario as the variant runs it.
	Apply func(Scenario) Scenario
}

// The standard variants. From each to the next one cause changes: first our
// loss recovery and controller, and then the three extensions.
var (
	Stock   = Variant{"stock", "stock gVisor", Scenario.Plain}
	Without = Variant{"without", "without extensions", Scenario.withoutExtensions}
	With    = Variant{"with", "with extensions", func(s Scenario) Scenario { return s }}
)

// Runs returns the variants that the file lists, or else the standard ones.
func (s Scenario) Runs() []Variant {
	if s.Variants != nil {
		return s.Variants
	}
	return []Variant{Stock, Without, With}
}

// Plain returns the scenario with stock gVisor's TCP at both ends.
func (s Scenario) Plain() Scenario {
	return s.withEnds(func(end *End) { end.TCP = bridge.Settings{Plain: true, UserTimeout: end.TCP.UserTimeout} })
}

// Off returns the run that a report calls off: [Stock], or with SoundBaseline
// our TCP without the extensions. Unlike [Without], that replaces a stock end too.
func (s Scenario) Off() Scenario {
	if s.SoundBaseline {
		return s.untold().withEnds(turnExtensionsOff)
	}
	return s.Plain()
}

// withoutExtensions leaves a stock end as it is, or the extensions would be
// credited with the difference between its TCP and ours.
func (s Scenario) withoutExtensions() Scenario {
	return s.untold().withEnds(func(end *End) {
		if !end.TCP.Plain {
			turnExtensionsOff(end)
		}
	})
}

func turnExtensionsOff(end *End) {
	end.TCP = bridge.Settings{Eifel: congestion.EifelOff, UserTimeout: end.TCP.UserTimeout}
}

// withHostsTCP gives every flow that is not stock its hosts' choice of TCP and of extensions.
// As under [Stock] and [Without], a flow keeps its controller, user timeout and send buffer.
func (s Scenario) withHostsTCP(base Variant) Scenario {
	return s.withSides(func(side Side, end *End) {
		if end.TCP.Plain {
			return
		}
		if base.Name == Without.Name && s.Host(side).TCP.Plain {
			turnExtensionsOff(end) // The flow has asked for our TCP on a stock host.
			return
		}
		timeout := end.TCP.UserTimeout
		end.TCP = s.Host(side).TCP
		end.TCP.UserTimeout = timeout
	})
}

// allStock reports whether every socket has stock gVisor's TCP.
func (s Scenario) allStock() bool {
	all := true
	s.withEnds(func(end *End) { all = all && end.TCP.Plain })
	return all
}

// untold returns the scenario with ends that hear of no move and no link that comes up.
func (s Scenario) untold() Scenario {
	s.Timeline = slices.Clone(s.Timeline)
	for i := range s.Timeline {
		s.Timeline[i].Client, s.Timeline[i].Server = Untold, Untold
	}
	return s
}

// SameRun reports whether two scenarios are known to give the same result for the same seed.
func (s Scenario) SameRun(other Scenario) bool {
	essence := func(s Scenario) Scenario {
		s.Variants, s.SoundBaseline = nil, false
		usual := bridge.Config{}.Algorithm()
		s.Client.CC, s.Server.CC = cmp.Or(s.Client.CC, usual), cmp.Or(s.Server.CC, usual)
		return s
	}
	return reflect.DeepEqual(essence(s), essence(other))
}
