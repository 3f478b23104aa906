package main

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"github.com/uto-stack/uto-stack/options"
	"github.com/uto-stack/uto-stack/stack"
)

// tcpFlags are the flags that every command with a stack shares.
type tcpFlags struct {
	flags *pflag.FlagSet
	given stack.Config
	// keepAlive is the idle time and the interval, or zero for no probes.
	keepAlive time.Duration
}

func addTCPFlags(flags *pflag.FlagSet) *tcpFlags {
	f := &tcpFlags{flags: flags}
	tcp, policy := &f.given.TCP, &f.given.UTOPolicy
	flags.Var(&value{placeholder: "DURATION", set: f.setUTO}, "uto", "turn the User Timeout Option on and advertise this, such as 1h, 3d or dont-care")
	flags.Var(single(&tcp.UTO.Min, "DURATION", parseLimit), "uto-min", "the shortest timeout to adopt (default 100s)")
	flags.Var(single(&tcp.UTO.Max, "DURATION", parseLimit), "uto-max", "the longest timeout to adopt (default 24h)")
	flags.BoolVar(&tcp.UTO.Fixed, "uto-fixed", false, "never adopt the peer's timeout")
	flags.BoolVar(&tcp.UTO.Draft03, "uto-draft03", false, `read a timeout of zero as "don't care", as draft -03 does`)
	flags.BoolVar(&tcp.UTO.StrictKeepAlive, "uto-strict-keepalive", false, "send no keep-alive probe until the timeout has passed")
	flags.Var(single(&policy.MaxLong, "N", parseCount), "uto-max-long", "the most connections that wait longer for their peer's sake (default 10000)")
	flags.Var(single(&policy.MaxLongPerPeer, "N", parseCount), "uto-max-long-per-peer", "the same, for one untrusted IPv4 address or IPv6 /64 (default 256)")
	flags.Var(limits(&policy.PeerMax, "CIDR", parseNetwork), "uto-peer-max", "a lower --uto-max for these peers (repeats)")
	flags.Var(limits(&policy.InterfaceMax, "NAME", func(name string) (string, error) { return name, nil }),
		"uto-interface-max", "a lower --uto-max on this link (repeats)")
	flags.Var(repeated(&policy.TrustedPeers, "CIDR", parseNetwork), "uto-trust", "peers that keep their long timeouts under pressure (repeats)")
	flags.Var(single(&tcp.UserTimeout, "DURATION", parseDuration), "user-timeout", "give up after this long without progress, whatever the peer advertises")
	flags.Var(single(&f.keepAlive, "DURATION", parseDuration), "keepalive", "probe a connection of the stack after this long idle, and then this often")
	flags.Var(single(&tcp.Eifel, "MODE", parseEifel).withDefault("respond"), "eifel", "off, detect, respond or safe")
	flags.BoolVar(&tcp.LMDR.Enabled, "lmdr", false, "offer the option that tells the peer of a move")
	flags.Var(single(&tcp.LMDR.Kind, "KIND", parseLMDRKind), "lmdr-kind", "its option kind: 25, 253 or 254 (default 25)")
	flags.Var(single(&tcp.LMDR.ExperimentID, "ID", parseExperimentID), "lmdr-experiment", "the experiment ID that kinds 253 and 254 need")
	flags.Var(single(&f.given.CongestionControl, "NAME", parseCongestionControl).withDefault("cubic"), "cc", "congestion control: cubic or reno")
	flags.BoolVar(&tcp.Plain, "plain", false, "turn every extension off")
	return f
}

func (f *tcpFlags) setUTO(text string) (err error) {
	uto := &f.given.TCP.UTO
	uto.Advertise, uto.DontCare = 0, text == "dont-care"
	if !uto.DontCare {
		uto.Advertise, err = parseDuration(text)
	}
	uto.Enabled = uto.DontCare || uto.Advertise > 0
	return err
}

func parseLMDRKind(text string) (uint8, error) {
	kind, ok := map[string]uint8{"25": 25, "253": 253, "254": 254}[text]
	if !ok {
		return 0, errors.New("choose 25, 253 or 254")
	}
	return kind, nil
}

// parseExperimentID does not take a leading zero for octal, as Go's syntax would.
func parseExperimentID(text string) (uint16, error) {
	base := 10
	digits, isHex := strings.CutPrefix(strings.ToLower(text), "0x")
	if isHex {
		base = 16
	}
	id, err := strconv.ParseUint(digits, base, 16)
	if err != nil || id == 0 {
		return 0, errors.New("give a number from 1 to 65535, or from 0x1 to 0xffff")
	}
	return uint16(id), nil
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
	upper := cmp.Or(uto.Max, max(options.DefaultMax, uto.Min))
	lower := cmp.Or(uto.Min, min(options.DefaultMin, upper))

	switch {
	case uto.Min != 0 && lower < options.DefaultMin:
		warn(belowAdvice, "--uto-min", lower)
	case upper < options.DefaultMin:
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
