package bridge

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/uto-stack/uto-stack/options"
)

// Config is all that an operator sets for a stack. Its text form is a list of
// the command's flags without their dashes, such as "uto=1h,lmdr,cc=reno".
type Config struct {
	TCP       Settings
	UTOPolicy options.UTOPolicy
	// CongestionControl is "bbr", "cubic" or "reno". See [Config.Algorithm] for "".
	CongestionControl string
}

// ParseConfig reads the text form. The empty text is the zero Config.
func ParseConfig(text string) (Config, error) {
	var c Config
	if err := c.Set(text); err != nil {
		return Config{}, err
	}
	return c, c.validate()
}

// String returns the text that [ParseConfig] reads as c. It has no word for
// UTO.Authenticated, which only an application can vouch for.
func (c Config) String() string {
	var items []string
	for _, key := range c.Keys() {
		for _, value := range key.values() {
			if key.Placeholder == "" {
				items = append(items, key.Name)
			} else {
				items = append(items, key.Name+"="+value)
			}
		}
	}
	return strings.Join(items, ",")
}

// Set applies the items of a text in order. Unlike [ParseConfig], it does not check that they fit each other.
func (c *Config) Set(text string) error {
	keys := c.Keys()
	for item := range strings.SplitSeq(strings.TrimPrefix(text, "\ufeff"), ",") {
		item = strings.TrimSpace(item)
		if item == "" {
			continue
		}
		name, value, hasValue := strings.Cut(item, "=")
		i := slices.IndexFunc(keys, func(key Key) bool { return key.Name == name })
		switch {
		case i < 0:
			var names []string
			for _, key := range keys {
				if key.Name != oldStockName {
					names = append(names, key.Name)
				}
			}
			return fmt.Errorf("%q is no setting: choose from %s", name, strings.Join(names, ", "))
		case !hasValue && keys[i].Placeholder != "":
			return fmt.Errorf("%q needs a value: write %s=%s", name, name, keys[i].Placeholder)
		case !hasValue:
			value = "true"
		}
		if err := keys[i].Set(value); err != nil {
			return fmt.Errorf("%q: %w", item, err)
		}
	}
	return nil
}

// validate reports one fault at a time, so that it fits on a line.
func (c *Config) validate() error {
	return cmp.Or(c.TCP.UTO.Validate(), c.TCP.LMDR.Validate(), c.TCP.Validate(), c.UTOPolicy.Validate())
}

// Refine returns c with a tenant's text on top. It is an error for that to lift
// one of c's limits or caps, to trust other peers, or to undo "stock".
func (c Config) Refine(text string) (Config, error) {
	var own Config
	if err := own.Set(text); err != nil {
		return Config{}, err
	}
	refined := c
	policy := &refined.UTOPolicy
	policy.PeerMax, policy.InterfaceMax, policy.TrustedPeers = nil, nil, nil
	if own.TCP.Plain {
		refined.TCP.UTO.Enabled, refined.TCP.LMDR.Enabled, refined.TCP.ECN = false, false, false
	}
	if err := refined.Set(text); err != nil {
		return Config{}, err
	}
	if err := cmp.Or(c.checkTenant(refined), refined.validate()); err != nil {
		return Config{}, err
	}
	policy.PeerMax = merged(c.UTOPolicy.PeerMax, policy.PeerMax)
	policy.InterfaceMax = merged(c.UTOPolicy.InterfaceMax, policy.InterfaceMax)
	policy.TrustedPeers = c.UTOPolicy.TrustedPeers
	return refined, nil
}

// checkTenant returns an error for the first thing that tenant allows and c does not.
func (c *Config) checkTenant(tenant Config) error {
	above := func(name string, limit any) error {
		return fmt.Errorf("%s is above the runtime's limit of %v: lower it, or raise the runtime's", name, limit)
	}
	ours, theirs := c.UTOPolicy, tenant.UTOPolicy
	_, longest := c.TCP.UTO.Limits()
	_, tenantsLongest := tenant.TCP.UTO.Limits()
	maxLong, perPeer := cmp.Or(ours.MaxLong, options.DefaultMaxLong), cmp.Or(ours.MaxLongPerPeer, options.DefaultMaxLongPerPeer)
	switch {
	case c.TCP.Plain && (!tenant.TCP.Plain || tenant.TCP.UTO.Enabled || tenant.TCP.LMDR.Enabled || tenant.TCP.ECN):
		return errors.New("the runtime is set to stock, which allows no extension: use another runtime, or drop stock (or its old name, plain) from this one")
	case tenant.TCP.UTO.Min > longest:
		return above("uto-min", longest)
	case tenantsLongest > longest:
		return above("uto-max", longest)
	case theirs.MaxLong > maxLong:
		return above("uto-max-long", maxLong)
	case theirs.MaxLongPerPeer > perPeer:
		return above("uto-max-long-per-peer", perPeer)
	}
	for name, limit := range theirs.InterfaceMax {
		if own, ok := ours.InterfaceMax[name]; ok && limit > own {
			return above(fmt.Sprintf("uto-interface-max of %q", name), own)
		}
	}
	// The longest prefix counts, so a narrow one could lift a wide one's limit.
	for peers, limit := range theirs.PeerMax {
		for _, wider := range widerPrefixes(peers) {
			if own, ok := ours.PeerMax[wider]; ok && limit > own {
				return above("uto-peer-max of "+peers.String(), own)
			} else if ok {
				break
			}
		}
	}
	for _, peers := range theirs.TrustedPeers {
		if !slices.ContainsFunc(widerPrefixes(peers), func(p netip.Prefix) bool { return slices.Contains(ours.TrustedPeers, p) }) {
			return fmt.Errorf("the runtime does not trust %v: drop uto-trust, or add it to the runtime's", peers)
		}
	}
	return nil
}

// widerPrefixes lists p and every prefix that holds it, the longest first.
func widerPrefixes(p netip.Prefix) (wider []netip.Prefix) {
	for bits := p.Bits(); bits >= 0; bits-- {
		wider = append(wider, netip.PrefixFrom(p.Addr(), bits).Masked())
	}
	return wider
}

func merged[K comparable](below, above map[K]time.Duration) map[K]time.Duration {
	if below == nil {
		return above
	}
	all := maps.Clone(below)
	maps.Copy(all, above)
	return all
}

// Algorithm is the congestion control to use. The default is BBR, or CUBIC for stock
// TCP, as stock gVisor has no BBR.
func (c Config) Algorithm() string {
	switch {
	case c.CongestionControl != "":
		return c.CongestionControl
	case c.TCP.Plain:
		return "cubic"
	}
	return "bbr"
}
