package watch

import (
	"net/netip"
	"slices"
	"testing"
)

// uplink is an interface with a default route, which comes after those of earlier uplinks.
type uplink struct {
	index     uint32
	name      string
	gateway   string
	subnets   []string
	unplugged bool
	replugs   uint32
}

func eth(gateway string, subnets ...string) uplink {
	return uplink{index: 2, name: "eth0", gateway: gateway, subnets: subnets}
}

func (u uplink) on(index uint32, name string) uplink { u.index, u.name = index, name; return u }
func (u uplink) out() uplink                         { u.unplugged = true; return u }
func (u uplink) replugged() uplink                   { u.replugs++; return u }

func with(uplinks ...uplink) snapshot {
	s := snapshot{links: map[uint32]link{}}
	for metric, u := range uplinks {
		f, gateway := ipv4, netip.MustParseAddr(u.gateway)
		if gateway.Is6() {
			f = ipv6
		}
		l := s.links[u.index]
		l.name, l.running, l.carrierChanges = u.name, !u.unplugged, u.replugs
		for _, text := range u.subnets {
			prefix := netip.MustParsePrefix(text)
			l.subnets[f] = append(l.subnets[f], subnetOf(prefix.Addr(), prefix.Addr(), prefix.Bits()))
		}
		s.links[u.index] = l
		// Worst first, so that only the metric can find the best.
		s.routes[f] = slices.Insert(s.routes[f], 0, route{metric: uint32(metric), hops: []hop{{u.index, gateway}}})
	}
	return s
}

var (
	home, home6 = eth("10.0.0.1", "10.0.0.9/24"), eth("fe80::1", "fd00::9/64")
	cafe, cafe6 = eth("10.1.0.1", "10.1.0.9/24"), eth("fe80::1", "fd01::9/64")
	wifi        = cafe.on(3, "wlan0")
)

func TestEventsOfSuccessiveSnapshots(t *testing.T) {
	type states = []snapshot
	for name, c := range map[string]struct {
		states states
		want   []Event
	}{
		"gateway":            {states{with(home), with(eth("10.0.0.2", "10.0.0.9/24"))}, []Event{Moved}},
		"subnet":             {states{with(home), with(eth("10.0.0.1", "10.0.0.9/16"))}, []Event{Moved}},
		"interface":          {states{with(home), with(home.on(3, "eth1"))}, []Event{Moved}},
		"IPv6 prefix":        {states{with(home6), with(cafe6)}, []Event{Moved}},
		"both families":      {states{with(home, home6), with(cafe, cafe6)}, []Event{Moved}},
		"IPv6 comes later":   {states{with(home, home6), with(cafe), with(cafe, cafe6)}, []Event{Moved, LinkUp}},
		"to IPv6 alone":      {states{with(home), with(), with(cafe6.on(3, "wlan0"))}, []Event{nothing, Moved}},
		"failover and back":  {states{with(home, wifi), with(home.out(), wifi), with(home, wifi)}, []Event{Moved, Moved}},
		"through an outage":  {states{with(home), with(), with(cafe)}, []Event{nothing, Moved}},
		"prefixes overlap":   {states{with(home6), with(eth("fe80::1", "fd00::9/64", "fd01::9/64")), with(cafe6)}, []Event{nothing, Moved}},
		"prefix after a gap": {states{with(home6), with(eth("fe80::1")), with(cafe6)}, []Event{nothing, Moved}},

		"replug":       {states{with(home), with(home.out()), with(home), with(home)}, []Event{nothing, LinkUp, nothing}},
		"quick replug": {states{with(home), with(home.replugged())}, []Event{LinkUp}},
		"USB replug":   {states{with(home), with(home.on(7, "eth0"))}, []Event{LinkUp}},
		"first route":  {states{with(), with(home)}, []Event{LinkUp}},

		"renamed":           {states{with(home), with(home.on(2, "lan"))}, []Event{nothing}},
		"worse route":       {states{with(home), with(home, wifi), with(home, wifi.replugged())}, []Event{nothing, nothing}},
		"new lease":         {states{with(home), with(eth("10.0.0.1")), with(eth("10.0.0.1", "10.0.0.8/24"))}, []Event{nothing, nothing}},
		"temporary address": {states{with(home6), with(eth("fe80::1", "fd00::9/64", "fd00::a/64"))}, []Event{nothing}},
		"DHCPv6 lease":      {states{with(eth("fe80::1", "fd00::9/128")), with(eth("fe80::1", "fd00::a/128"))}, []Event{nothing}},
		"unrelated subnet": {states{
			with(eth("10.0.0.1", "10.0.0.9/24", "10.8.0.9/24")), with(eth("10.0.0.1", "10.0.0.9/24", "10.9.0.9/24")),
		}, []Event{nothing}},
	} {
		t.Run(name, func(t *testing.T) {
			var (
				paths tracker
				got   []Event
			)
			for _, state := range c.states {
				got = append(got, paths.update(state))
			}
			if !slices.Equal(got[1:], c.want) {
				t.Errorf("got %v, want %v", got[1:], c.want)
			}
		})
	}
}
