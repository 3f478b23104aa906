package hostnet

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
)

// Forwarding is what it takes to make the host forward one family. It has no
// settings if the host does so already.
type Forwarding struct {
	Family Family
	// Exclusive is set if no interface forwarded before. The host then must
	// not begin to route for its neighbours.
	Exclusive bool
	// Wanted and Original are written in their order.
	Wanted, Original []Setting
}

// Setting is a kernel parameter and its value.
type Setting struct{ Path, Value string }

func planForwarding(family Family) Forwarding {
	f := Forwarding{Family: family}
	conf := filepath.Join("/proc/sys/net", string(family), "conf")
	all := readSetting(filepath.Join(conf, "all/forwarding"))
	if all.Value != "0" {
		return f
	}
	// Writing the switch for all overwrites each interface's own, and for IPv4
	// accept_redirects too.
	f.Exclusive = true
	f.Original = []Setting{all, readSetting(filepath.Join(conf, "all/accept_redirects"))}
	interfaces, _ := filepath.Glob(filepath.Join(conf, "*"))
	for _, dir := range interfaces {
		if own := readSetting(filepath.Join(dir, "forwarding")); own.Value == "1" {
			f.Original = append(f.Original, own)
			f.Exclusive = f.Exclusive && family == ipv6 // where only the switch for all counts
		}
		// With 1, a host that forwards drops the routes that routers advertise.
		if accept := readSetting(filepath.Join(dir, "accept_ra")); accept.Value == "1" {
			f.Wanted, f.Original = append(f.Wanted, Setting{accept.Path, "2"}), append(f.Original, accept)
		}
	}
	f.Wanted = append(f.Wanted, Setting{all.Path, "1"})
	return f
}

func (f Forwarding) enable() error  { return write(f.Wanted...) }
func (f Forwarding) restore() error { return write(f.Original...) }

func allowIPv6(name string) error {
	return write(Setting{filepath.Join("/proc/sys/net/ipv6/conf", name, "disable_ipv6"), "0"})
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
