package main

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/spf13/pflag"

	"github.com/uto-stack/uto-stack/options"
	"github.com/uto-stack/uto-stack/stack"
)

// tcpFlags are the flags that every command with a stack shares.
type tcpFlags struct {
	flags *pflag.FlagSet
	given stack.Config
}

func addTCPFlags(flags *pflag.FlagSet) *tcpFlags {
	f := &tcpFlags{flags: flags}
	tcp := &f.given.TCP
	flags.Var(single(&tcp.UTO.Advertise, "DURATION", parseDuration), "uto", "turn the User Timeout Option on and advertise this, such as 1h or 3d")
	flags.Var(single(&tcp.UTO.Min, "DURATION", parseLimit), "uto-min", "the shortest timeout to adopt (default 100s)")
	flags.Var(single(&tcp.UTO.Max, "DURATION", parseLimit), "uto-max", "the longest timeout to adopt (default 24h)")
	flags.Var(single(&tcp.UserTimeout, "DURATION", parseDuration), "user-timeout", "give up after this long without progress, whatever the peer advertises")
	flags.Var(single(&tcp.Eifel, "MODE", parseEifel).withDefault("respond"), "eifel", "off, detect, respond or safe")
	flags.BoolVar(&tcp.LMDR.Enabled, "lmdr", false, "offer the option that tells the peer of a move")
	flags.Var(single(&f.given.CongestionControl, "NAME", parseCongestionControl).withDefault("cubic"), "cc", "congestion control: cubic or reno")
	flags.BoolVar(&tcp.Plain, "plain", false, "turn every extension off")
	return f
}

func parseEifel(text string) (mode stack.EifelMode, err error) {
	if mode.UnmarshalText([]byte(text)) != nil {
		return mode, errors.New("choose off, detect, respond or safe")
	}
	return mode, nil
}

func parseCongestionControl(text string) (string, error) {
	if text != "cubic" && text != "reno" {
		return "", errors.New("choose cubic or reno")
	}
	return text, nil
}

// config returns what the parsed flags ask for.
func (f *tcpFlags) config() (stack.Config, error) {
	config := f.given
	tcp := &config.TCP
	tcp.UTO.Enabled = tcp.UTO.Advertise > 0

	var extension string
	switch {
	case tcp.UTO.Enabled:
		extension = "--uto"
	case tcp.LMDR.Enabled:
		extension = "--lmdr"
	case f.flags.Changed("eifel") && tcp.Eifel != stack.EifelOff:
		extension = "--eifel"
	}
	if tcp.Plain && extension != "" {
		return config, usagef("--plain turns off what %s turns on: drop --plain or %[1]s", extension)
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
	upper := cmp.Or(uto.Max, max(options.DefaultMax, uto.Min))
	lower := cmp.Or(uto.Min, min(options.DefaultMin, upper))

	switch {
	case uto.Min != 0 && lower < options.DefaultMin:
		warn(belowAdvice, "--uto-min", lower)
	case upper < options.DefaultMin:
		warn(belowAdvice, "--uto-max", upper)
	}
	switch {
	case uto.Advertise == 0:
		if uto.Min != 0 || uto.Max != 0 {
			warn("--uto-min and --uto-max have no effect without --uto")
		}
	case f.given.TCP.UserTimeout != 0:
		warn("--user-timeout overrides UTO at this end: --uto only informs the peer")
	case uto.Advertise > upper:
		warn("this end waits at most %v, less than --uto: raise --uto-max to wait longer", upper)
	case uto.Advertise < lower:
		warn("this end waits at least %v, more than --uto: lower --uto-min to give up sooner", lower)
	}
	return warnings
}
