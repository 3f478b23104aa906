package hostnet

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// Forwarding is what it takes to make the host forward one family. It has no
// settings if the host does so already.
type Forwarding struct {
	Family Family
	// Exclusive is set if only the interfaces in Except forwarded before. If it
	// is not set, all did but those.
	Exclusive bool
	Except    []string
	// Priority is that of the first routing rule, or 0 if there are none.
	Priority int
	// All is the switch for all interfaces, as it was found.
	All Setting
	// Wanted and Original are written in their order.
	Wanted, Original []Setting
	// LRO names the interfaces that had large receive offload.
	LRO []string
}

// Setting is a kernel parameter and its value.
type Setting struct{ Path, Value string }

func (f Family) parameter(device, name string) string {
	return filepath.Join("/proc/sys/net", string(f), "conf", device, name)
}

// devices returns the interfaces, after "default", whose values a new one takes.
func (f Family) devices() []string {
	names := []string{"default"}
	entries, _ := os.ReadDir(f.parameter("", ""))
	for _, entry := range entries {
		if name := entry.Name(); name != "all" && name != "default" {
			names = append(names, name)
		}
	}
	return names
}

func planForwarding(family Family) (f Forwarding, err error) {
	f = Forwarding{Family: family, All: readSetting(family.parameter("all", "forwarding"))}
	if family == ipv4 {
		f.planIPv4()
	} else if f.All.Value == "0" {
		f.planIPv6()
	}
	if len(f.Wanted) > 0 {
		f.LRO = withLRO(family.devices()[1:])
		f.Priority, err = family.freePriorities()
	}
	return f, err
}

// planIPv4 sets the switch of each interface, which alone counts. The switch
// for all would overwrite accept_redirects too.
func (f *Forwarding) planIPv4() {
	f.Exclusive = readSetting(ipv4.parameter("default", "forwarding")).Value == "0"
	for _, device := range ipv4.devices() {
		if device == "lo" {
			continue
		}
		own := readSetting(ipv4.parameter(device, "forwarding"))
		off := own.Value == "0"
		if off {
			f.Wanted, f.Original = append(f.Wanted, Setting{own.Path, "1"}), append(f.Original, own)
		}
		if off != f.Exclusive {
			f.Except = append(f.Except, device)
		}
	}
}

// planIPv6 sets the switch for all. That overwrites each interface's own, which
// only says whether it acts as a router or as a host. Those are put back at
// once, so that old and new interfaces still take router advertisements.
func (f *Forwarding) planIPv6() {
	f.Exclusive = true
	switches, forced := ipv6Switches()
	raised, usual := acceptRA()
	f.Except = forced
	f.Wanted = slices.Concat(raised, []Setting{{f.All.Path, "1"}}, switches, usual)
	f.Original = slices.Concat([]Setting{f.All}, switches)
}

// ipv6Switches returns what the switch for all overwrites, and the interfaces
// that forward without it.
func ipv6Switches() (switches []Setting, forced []string) {
	for _, device := range ipv6.devices() {
		switches = append(switches, readSetting(ipv6.parameter(device, "forwarding")))
		if force := readSetting(ipv6.parameter(device, "force_forwarding")); force.Value == "1" {
			switches, forced = append(switches, force), append(forced, device)
		}
	}
	return switches, forced
}

// acceptRA returns what to write before and after an IPv6 switch is turned on,
// which deletes the advertised routes of each interface whose accept_ra is not 2.
func acceptRA() (raised, usual []Setting) {
	for _, device := range ipv6.devices() {
		if accept := readSetting(ipv6.parameter(device, "accept_ra")); accept.Value == "1" && device != "default" {
			raised, usual = append(raised, Setting{accept.Path, "2"}), append(usual, accept)
		}
	}
	return raised, usual
}

// switchChanged reports whether the switch for all differs from what was found.
func (f Forwarding) switchChanged() bool { return readSetting(f.All.Path) != f.All }

func (f Forwarding) enable() error {
	if err := addRules(f.sharedRules()); err != nil || f.Family == ipv6 && f.switchChanged() { // by an earlier uplink
		return err
	}
	return write(f.Wanted...)
}

// restore leaves the routing rules in place if forwarding stays on by a failure.
func (f Forwarding) restore() error {
	settings := f.Original
	switch {
	case len(settings) == 0:
	case f.Family == ipv6:
		// Unless the switch for all has overwritten them since, the interfaces'
		// switches are as the administrator wants them now.
		if slices.Contains(settings, readSetting(ipv6.parameter("default", "forwarding"))) {
			switches, _ := ipv6Switches()
			settings = append([]Setting{f.All}, switches...)
		}
		raised, usual := acceptRA()
		settings = slices.Concat(raised, settings, usual)
	case f.switchChanged():
		settings = nil // another program has set every interface since
	case f.Exclusive && f.Priority != 0:
		if err := write(settings...); err != nil { // the default first, so that no interface is missed
			return err
		}
		settings = nil
		for _, device := range ipv4.devices() {
			if device != "lo" && !slices.Contains(f.Except, device) {
				settings = append(settings, Setting{ipv4.parameter(device, "forwarding"), "0"})
			}
		}
	}
	if err := write(settings...); err != nil {
		return err
	}
	return errors.Join(deleteRules(f.sharedRules()), enableLRO(f.LRO))
}

// allowIPv6 also keeps the host from taking routes from the namespace.
func allowIPv6(name string) error {
	return write(Setting{ipv6.parameter(name, "accept_ra"), "0"}, Setting{ipv6.parameter(name, "disable_ipv6"), "0"})
}

// readSetting gives an empty value for a parameter that does not exist.
func readSetting(path string) Setting {
	value, _ := os.ReadFile(path)
	return Setting{path, strings.TrimSpace(string(value))}
}

func write(settings ...Setting) error {
	for _, s := range settings {
		// An interface may have gone, and its parameters with it.
		if err := os.WriteFile(s.Path, []byte(s.Value), 0o600); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	return nil
}
