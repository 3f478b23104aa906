package live

import (
	"fmt"
	"slices"
	"strings"

	"github.com/uto-stack/uto-stack/fork/bridge"
	"github.com/uto-stack/uto-stack/internal/lab/scenario"
)

// TCP is one of the TCPs that an experiment compares.
type TCP struct {
	// Name is for programs and directories, and Label for people.
	Name, Label string
	// Linux names the kernel's congestion control. It is empty for this project's stack.
	Linux string
	// Scenario has the stack's settings, and says what each end is told.
	Scenario scenario.Scenario
}

// Settings returns those of the stack at one end.
func (t TCP) Settings(side scenario.Side) bridge.Config {
	end := t.Scenario.Host(side)
	return bridge.Config{TCP: end.TCP, UTOPolicy: end.UTOPolicy, CongestionControl: end.CC}
}

// Choose returns the TCPs of those names, or without names the four that every scenario has.
func Choose(s scenario.Scenario, names []string) (chosen []TCP, err error) {
	all := []TCP{
		{"linux-cubic", "linux-cubic", "cubic", s},
		{"linux-bbr", "linux-bbr", "bbr", s},
		{"stock", "stock", "", s.Plain()},
		{"ours", "ours", "", s},
	}
	if len(names) == 0 {
		return all, nil
	}
	find := func(among []TCP, name string) int {
		return slices.IndexFunc(among, func(t TCP) bool { return t.Name == name })
	}
	for _, v := range s.Runs() {
		if find(all, v.Name) < 0 {
			all = append(all, TCP{v.Name, v.Label, "", v.Apply(s)})
		}
	}
	for _, name := range names {
		i := find(all, name)
		if i < 0 {
			var known []string
			for _, t := range all {
				known = append(known, t.Name)
			}
			return nil, fmt.Errorf("there is no TCP %.60q: choose among %s", name, strings.Join(known, ", "))
		}
		if find(chosen, name) >= 0 {
			return nil, fmt.Errorf("%s is named twice: name each TCP once, and repeat it with --seeds", name)
		}
		chosen = append(chosen, all[i])
	}
	return chosen, nil
}

// IgnoresSettings reports whether the scenario sets what only the virtual lab's own sockets can have.
func (t TCP) IgnoresSettings() bool {
	s := t.Scenario
	return s.Client.SendBuffer != 0 || s.Server.SendBuffer != 0 || slices.ContainsFunc(s.Flows, func(f scenario.Flow) bool {
		return f.Delay != 0 || f.Client != scenario.Overlay{} || f.Server != scenario.Overlay{}
	})
}
