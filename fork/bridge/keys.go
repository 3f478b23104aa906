package bridge

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/uto-stack/uto-stack/internal/duration"

	"github.com/uto-stack/uto-stack/congestion"
)

// A Key is one setting of a [Config], as a flag and in the text form.
type Key struct {
	Name string
	// Placeholder stands for the value in a help text. A switch has none.
	Placeholder string
	Usage       string
	// Set reads one value into the Config.
	Set func(text string) error
	// values returns what Set must be given to arrive here from the zero Config.
	values func() []string
}

// Keys lists the settings, each bound to its field of c. "plain" is the old name of "stock".
func (c *Config) Keys() []Key {
	uto, lmdr, policy := &c.TCP.UTO, &c.TCP.LMDR, &c.UTOPolicy
	return []Key{
		{"uto", "DURATION", "turn the User Timeout Option on and advertise this, such as 1h, 3d or dont-care", c.setUTO, c.utoValues},
		single("uto-min", "DURATION", &uto.Min, parseLimit, "the shortest timeout to adopt (default 100s)"),
		single("uto-max", "DURATION", &uto.Max, parseLimit, "the longest timeout to adopt (default 24h)"),
		toggle("uto-fixed", &uto.Fixed, "never adopt the peer's timeout"),
		toggle("uto-draft03", &uto.Draft03, `read a timeout of zero as "don't care", as draft -03 does`),
		toggle("uto-strict-keepalive", &uto.StrictKeepAlive, "send no keep-alive probe until the timeout has passed"),
		single("uto-max-long", "N", &policy.MaxLong, parseCount, "the most connections that wait longer for their peer's sake (default 10000)"),
		single("uto-max-long-per-peer", "N", &policy.MaxLongPerPeer, parseCount, "the same, for one untrusted IPv4 address or IPv6 /64 (default 256)"),
		limits("uto-peer-max", "CIDR", &policy.PeerMax, parseNetwork, "a lower --uto-max for these peers (repeats)"),
		limits("uto-interface-max", "NAME", &policy.InterfaceMax, parseInterface, "a lower --uto-max on this link (repeats)"),
		repeated("uto-trust", "CIDR", &policy.TrustedPeers, parseNetwork, "peers that keep their long timeouts under pressure (repeats)"),
		single("user-timeout", "DURATION", &c.TCP.UserTimeout, duration.Parse, "give up after this long without progress, whatever the peer advertises"),
		single("eifel", "MODE", &c.TCP.Eifel, parseEifel, "off, detect, respond or safe"),
		toggle("lmdr", &lmdr.Enabled, "offer the option that tells the peer of a move"),
		single("lmdr-kind", "KIND", &lmdr.Kind, parseLMDRKind, "its option kind: 25, 253 or 254 (default 25)"),
		single("lmdr-experiment", "ID", &lmdr.ExperimentID, parseExperimentID, "the experiment ID that kinds 253 and 254 need"),
		toggle("ecn", &c.TCP.ECN, "use Explicit Congestion Notification if the peer agrees"),
		single("cc", "NAME", &c.CongestionControl, parseCongestionControl, "congestion control: "+strings.Join(congestion.Algorithms(), " or ")),
		readOnly(toggle("stock", &c.TCP.Plain, "use stock gVisor's TCP, with none of uto-stack's changes")),
		toggle(oldStockName, &c.TCP.Plain, "the old name of stock"),
	}
}

// oldStockName is what [Config.String] writes for "stock", because checkpoints and
// the uto-runsc of an earlier release know no other word.
const oldStockName = "plain"

// readOnly makes key one that [Config.String] never writes.
func readOnly(key Key) Key {
	key.values = func() []string { return nil }
	return key
}

func (c *Config) setUTO(text string) (err error) {
	uto := &c.TCP.UTO
	uto.Advertise, uto.DontCare = 0, text == "dont-care"
	if !uto.DontCare {
		uto.Advertise, err = duration.Parse(text)
	}
	uto.Enabled = uto.DontCare || uto.Advertise > 0
	return err
}

func (c *Config) utoValues() []string {
	switch uto := c.TCP.UTO; {
	case !uto.Enabled:
		return nil
	case uto.DontCare:
		return []string{"dont-care"}
	default:
		return []string{cmp.Or(uto.Advertise, uto.Advertised()).String()}
	}
}

// single is a key that holds one value.
func single[T comparable](name, placeholder string, target *T, parse func(string) (T, error), usage string) Key {
	set := func(text string) (err error) {
		*target, err = parse(text)
		return err
	}
	return Key{name, placeholder, usage, set, func() []string {
		if *target == *new(T) {
			return nil
		}
		return []string{fmt.Sprint(*target)}
	}}
}

// toggle is a key that needs no value.
func toggle(name string, target *bool, usage string) Key {
	return single(name, "", target, func(text string) (bool, error) {
		on, err := strconv.ParseBool(text)
		if err != nil {
			return false, errors.New("give true, false or no value")
		}
		return on, nil
	}, usage)
}

// repeated is a key that adds a value each time it is given.
func repeated[T any](name, placeholder string, target *[]T, parse func(string) (T, error), usage string) Key {
	set := func(text string) error {
		parsed, err := parse(text)
		*target = append(*target, parsed)
		return err
	}
	return Key{name, placeholder, usage, set, func() (values []string) {
		for _, value := range *target {
			values = append(values, fmt.Sprint(value))
		}
		return values
	}}
}

// limits is a key that takes SUBJECT=DURATION each time it is given.
func limits[S comparable](name, placeholder string, target *map[S]time.Duration, parse func(string) (S, error), usage string) Key {
	set := func(text string) error {
		cut := strings.LastIndex(text, "=")
		if cut <= 0 {
			return fmt.Errorf("write %s=DURATION", placeholder)
		}
		subject, badSubject := parse(text[:cut])
		limit, badLimit := parseLimit(text[cut+1:])
		if err := cmp.Or(badSubject, badLimit); err != nil {
			return err
		}
		if earlier, ok := (*target)[subject]; ok && earlier != limit {
			return fmt.Errorf("%v has the limit %v already: give it only one", subject, earlier)
		}
		if *target == nil {
			*target = map[S]time.Duration{}
		}
		(*target)[subject] = limit
		return nil
	}
	return Key{name, placeholder + "=DURATION", usage, set, func() (values []string) {
		for subject, limit := range *target {
			values = append(values, fmt.Sprintf("%v=%v", subject, limit))
		}
		slices.Sort(values)
		return values
	}}
}
