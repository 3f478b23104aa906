package chaos

import (
	"math"
	"math/rand/v2"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip/header"

	"github.com/uto-stack/uto-stack/congestion"
	"github.com/uto-stack/uto-stack/internal/lab/emulator"
	"github.com/uto-stack/uto-stack/internal/lab/sim"
	"github.com/uto-stack/uto-stack/stack"
)

// storm is one seed's hosts, path, traffic and events.
type storm struct {
	*rand.Rand
	config sim.Config
	// patience is the least timeout of a host that has one.
	patience time.Duration
	cookies  bool

	net  *sim.Net
	wire wire
	apps [2]*application
	// longOutage is the one outage that may end the connection. It is zero in
	// most storms.
	longOutage struct{ from, to time.Duration }
	// failure is the first error of an event, or the first fault on the wire.
	failure error
}

const (
	ethernetMTU = 1500
	// leastIPv4MTU is the packet that every host must accept (RFC 791, 3.1).
	leastIPv4MTU = 576
	leastBuffer  = 4 << 10
)

func newStorm(seed uint64) *storm {
	s := &storm{Rand: rand.New(rand.NewPCG(seed, 0))}
	s.patience, s.cookies = spread(s, time.Hour, 24*time.Hour), s.oneIn(5)
	s.config = sim.Config{Seed: seed, IPv6: s.oneIn(3), Ethernet: s.oneIn(5)}
	s.config.Path, s.config.Client, s.config.Server = s.path(s.oneIn(8)), s.host(), s.host()
	return s
}

func (s *storm) oneIn(n int) bool { return s.IntN(n) == 0 }

// spread picks a number whose order of magnitude is uniform.
func spread[T ~int | ~int64](s *storm, least, most T) T {
	return T(float64(least) * math.Pow(float64(most)/float64(least), s.Float64()))
}

func (s *storm) sometimes(most float64) float64 { return float64(s.IntN(2)) * s.Float64() * most }

// mtu favours the least that the IP version allows.
func (s *storm) mtu() int {
	least := leastIPv4MTU
	if s.config.IPv6 {
		least = header.IPv6MinimumMTU
	}
	if s.oneIn(4) {
		return least
	}
	return least + s.IntN(ethernetMTU-least+1)
}

// path returns a new path. A narrow one drops large packets, and sends no ICMP.
func (s *storm) path(narrow bool) emulator.Config {
	direction := func() emulator.Params {
		p := emulator.Params{
			Rate:         spread(s, 200*emulator.Kbit, 100*emulator.Mbit),
			Delay:        spread(s, 50*time.Microsecond, 300*time.Millisecond),
			Jitter:       time.Duration(s.sometimes(float64(20 * time.Millisecond))),
			Queue:        spread(s, 10*time.Millisecond, 2*time.Second),
			Loss:         s.sometimes(0.08),
			Reorder:      s.sometimes(0.2),
			ReorderDelay: spread(s, time.Millisecond, 500*time.Millisecond),
			Duplicate:    s.sometimes(0.1),
			CoDel:        emulator.CoDel{Enabled: s.oneIn(3), ECN: emulator.ECNOn},
		}
		if narrow && !s.oneIn(4) {
			p.MTU = s.mtu()
		}
		return p
	}
	return emulator.Config{Up: direction(), Down: direction()}
}

func (s *storm) timeout() time.Duration { return spread(s, s.patience, 4*s.patience) }

func (s *storm) host() sim.HostConfig {
	h := sim.HostConfig{
		CC: congestion.Algorithms()[s.IntN(len(congestion.Algorithms()))], NoSACK: s.oneIn(6), GSO: s.oneIn(4),
		SendBuffer: spread(s, leastBuffer, 1<<20),
		Uptime:     spread(s, time.Second, 1000*24*time.Hour),
		TCP: stack.TCP{
			Eifel: stack.EifelMode(s.IntN(4)),
			UTO:   stack.UTO{Enabled: !s.oneIn(3), Advertise: s.timeout(), Fixed: s.oneIn(5), Draft03: s.oneIn(5)},
			LMDR:  stack.LMDR{Enabled: !s.oneIn(4)},
			ECN:   !s.oneIn(3),
		},
	}
	if s.oneIn(3) {
		h.MTU = s.mtu()
	}
	if s.oneIn(8) {
		h.TCP.UserTimeout = s.timeout()
	}
	if s.oneIn(8) {
		h.TCP.LMDR.Kind, h.TCP.LMDR.ExperimentID = 253, 1
	}
	if s.oneIn(8) {
		h.Tick = 500 * time.Microsecond
	}
	return h
}

func (s *storm) hostOf(side sim.Side) *sim.Host {
	return [...]*sim.Host{s.net.Client, s.net.Server}[side]
}

func (s *storm) settingsOf(side sim.Side) stack.TCP {
	return [...]stack.TCP{s.config.Client.TCP, s.config.Server.TCP}[side]
}

// hasTimeout reports whether a side starts with a timeout, and not a retry count.
func (s *storm) hasTimeout(side sim.Side) bool {
	settings := s.settingsOf(side)
	return settings.UTO.Enabled || settings.UserTimeout != 0
}
