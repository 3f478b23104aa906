package main

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"github.com/uto-stack/uto-stack/fork/bridge"
	"github.com/uto-stack/uto-stack/internal/duration"
	"github.com/uto-stack/uto-stack/options"
	"github.com/uto-stack/uto-stack/stack"
)

// tcpFlags are the flags that every command with a stack shares.
type tcpFlags struct {
	flags *pflag.FlagSet
	given bridge.Config
	// defaults and changes set it again, as the flags did.
	defaults, changes []func() error
	// keepAlive is the idle time and the interval, or zero for no probes.
	keepAlive time.Duration
}

func addTCPFlags(flags *pflag.FlagSet) *tcpFlags {
	f := &tcpFlags{flags: flags}
	defaults := map[string]string{"eifel": "respond", "cc": f.given.Algorithm()}
	for _, key := range f.given.Keys() {
		v := &value{placeholder: key.Placeholder, set: key.Set}
		if text, ok := defaults[key.Name]; ok {
			v.withDefault(text)
			f.defaults = append(f.defaults, func() error { return key.Set(text) })
		}
		v.set = func(text string) error {
			f.changes = append(f.changes, func() error { return key.Set(text) })
			return key.Set(text)
		}
		if key.Placeholder == "" {
			v.placeholder = "bool"
			flags.VarPF(v, key.Name, "", key.Usage).NoOptDefVal = "true"
		} else {
			flags.Var(v, key.Name, key.Usage)
		}
	}
	flags.Lookup("plain").Hidden = true // the old name of --stock
	flags.Var(single(&f.keepAlive, "DURATION", duration.Parse), "keepalive", "probe a connection of the stack after this long idle, and then this often")
	return f
}

// above puts the parsed flags above some settings in the text form. With --stock those do not count.
func (f *tcpFlags) above(settings []string) error {
	if f.given.TCP.Plain {
		return nil
	}
	f.given = bridge.Config{}
	for _, set := range slices.Concat(f.defaults, []func() error{func() error { return f.given.Set(strings.Join(settings, ",")) }}, f.changes) {
		if err := set(); err != nil {
			return usagef("the flags do not fit the file's settings: %w", err)
		}
	}
	return nil
}

// text returns what the parsed flags ask for, as uto-runsc's --uto-stack reads it.
func (f *tcpFlags) text() (string, error) {
	if f.keepAlive != 0 {
		return "", usagef("only serve has --keepalive, as a sandboxed program sets up keep-alive on its own sockets and a tunnel probes by itself: drop --keepalive")
	}
	_, err := f.config()
	return f.given.String(), err
}

// config returns what the parsed flags ask for.
func (f *tcpFlags) config() (stack.Config, error) {
	config := stack.Config{TCP: f.given.TCP, UTOPolicy: f.given.UTOPolicy, CongestionControl: f.given.CongestionControl}
	tcp := &config.TCP

	var extension string
	switch {
	case tcp.UTO.Enabled:
		extension = "--uto"
	case tcp.LMDR.Enabled:
		extension = "--lmdr"
	case tcp.ECN:
		extension = "--ecn"
	case f.flags.Changed("eifel") && tcp.Eifel != stack.EifelOff:
		extension = "--eifel"
	}
	if tcp.Plain && extension != "" {
		stock := "--stock"
		if f.flags.Changed("plain") {
			stock = "--plain"
		}
		return config, usagef("%s turns off what %s turns on: drop %[1]s or %[2]s", stock, extension)
	}
	switch experimental := tcp.LMDR.Kind >= 253; {
	case tcp.UTO.DontCare && !tcp.UTO.Draft03:
		return config, usagef(`RFC 5482 has no "don't care" value: add --uto-draft03, or give --uto a duration`)
	case experimental && tcp.LMDR.ExperimentID == 0:
		return config, usagef("--lmdr-kind %d is shared between experiments: add --lmdr-experiment, with the same ID at both ends", tcp.LMDR.Kind)
	case !experimental && tcp.LMDR.ExperimentID != 0:
		return config, usagef("kind 25 has no experiment ID: add --lmdr-kind 253 or 254, or drop --lmdr-experiment")
	}
	if err := tcp.Validate(); err != nil {
		return config, usageError{err}
	}
	return config, nil
}

// warnings lists what is allowed, but unwise or without the likely effect.
func (f *tcpFlags) warnings() (warnings []string) {
	warn := func(format string, args ...any) { warnings = append(warnings, fmt.Sprintf(format, args...)) }
	const belowAdvice = "%s %v is below the 100s that RFC 5482 advises: a brief outage can end a connection"
	uto := f.given.TCP.UTO
	lower, upper := uto.Limits()
	advised, _ := options.UTO{}.Limits()

	switch {
	case uto.Min != 0 && lower < advised:
		warn(belowAdvice, "--uto-min", lower)
	case upper < advised:
		warn(belowAdvice, "--uto-max", upper)
	}
	switch {
	case !uto.Enabled:
	case f.given.TCP.UserTimeout != 0:
		warn("--user-timeout overrides UTO at this end: --uto only informs the peer")
	case uto.DontCare:
	case uto.Advertise > upper:
		warn("this end waits at most %v, less than --uto: raise --uto-max to wait longer", upper)
	case uto.Advertise < lower:
		warn("this end waits at least %v, more than --uto: lower --uto-min to give up sooner", lower)
	}
	for _, prefix := range slices.SortedFunc(maps.Keys(f.given.UTOPolicy.PeerMax), netip.Prefix.Compare) {
		if f.given.UTOPolicy.PeerMax[prefix] > upper {
			warn("--uto-peer-max only lowers the limit: raise --uto-max to wait longer than %v for %v", upper, prefix)
		}
	}
	enabled := map[string]bool{"uto": uto.Enabled, "lmdr": f.given.TCP.LMDR.Enabled}
	f.flags.Visit(func(flag *pflag.Flag) {
		extension, _, refines := strings.Cut(flag.Name, "-")
		if on, known := enabled[extension]; refines && known && !on {
			warn("--%s has no effect without --%s", flag.Name, extension)
		}
	})
	return warnings
}
