package scenario

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/uto-stack/uto-stack/fork/bridge"
)

// Overlay is what a flow changes of one host's settings. It holds only the
// changes, so that the flow follows its host in all else when a variant or a
// sweep changes the host. The zero value changes nothing.
type Overlay struct {
	// Text is in the form of [bridge.Config]. A flow's has nothing of the UTO
	// policy, which is for a whole host.
	Text string
	// SendBuffer, unless zero, is the size of the socket's, in bytes.
	SendBuffer int
	// whole, if set, replaces the host's settings: see [Scenario.withEnds].
	whole *End
}

// Over returns the settings of the flow's socket on a host.
func (o Overlay) Over(host End) (End, error) {
	if o.whole != nil {
		return *o.whole, nil
	}
	end := host
	end.SendBuffer = cmp.Or(o.SendBuffer, host.SendBuffer)
	if o.Text == "" {
		return end, nil
	}
	// Stock TCP excludes the options. Where the two disagree, the flow wins.
	below := bridge.Config{TCP: host.TCP, UTOPolicy: host.UTOPolicy, CongestionControl: host.CC}
	if own := o.alone().TCP; own.Plain {
		below.TCP = bridge.Settings{UserTimeout: host.TCP.UserTimeout}
	} else if own.UTO.Enabled || own.LMDR.Enabled || own.ECN {
		below.TCP.Plain = false
	}
	c, err := bridge.ParseConfig(below.String() + "," + o.Text)
	end.TCP, end.UTOPolicy, end.CC = c.TCP, c.UTOPolicy, c.CongestionControl
	return end, err
}

// alone returns what the text sets. [Overlay.Over] reports its mistakes, as
// some settings are valid only together with the host's.
func (o Overlay) alone() (c bridge.Config) {
	keys := c.Keys()
	for item := range strings.SplitSeq(o.Text, ",") {
		name, value, _ := strings.Cut(strings.TrimSpace(item), "=")
		for _, key := range keys {
			if key.Name == name {
				_ = key.Set(cmp.Or(value, "true"))
			}
		}
	}
	return c
}

func (o Overlay) validate(host End) error {
	if o == (Overlay{}) {
		return nil
	}
	end, err := o.Over(host)
	if err != nil {
		return err
	}
	return cmp.Or(o.checkKeys(), end.validate())
}

// checkKeys refuses the settings that no single socket can have.
func (o Overlay) checkKeys() error {
	if name, _, _ := strings.Cut(bridge.Config{UTOPolicy: o.alone().UTOPolicy}.String(), "="); name != "" {
		return fmt.Errorf("%s is a setting of a whole host: move it to the client or server at the top of the file", name)
	}
	return nil
}

// Overlay returns the flow's changes at one end.
func (f Flow) Overlay(side Side) Overlay { return [...]Overlay{f.Client, f.Server}[side] }

// Host returns the settings of one end.
func (s Scenario) Host(side Side) End { return [...]End{s.Client, s.Server}[side] }
