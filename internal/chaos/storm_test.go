package chaos

import (
	"errors"
	"math"
	"math/rand/v2"
	"time"

	"github.com/uto-stack/uto-stack/fork/bridge"
	"github.com/uto-stack/uto-stack/internal/emulator"
	"github.com/uto-stack/uto-stack/internal/sim"
	"github.com/uto-stack/uto-stack/stack"
)

// storm is one seed's hosts, path, traffic and events.
type storm struct {
	*rand.Rand
	config sim.Config
	net    *sim.Net
	conns  [2]*sim.Conn
	// failure is the first error of an event.
	failure error
}

const (
	// Without UTO, 15 retries take at least 13 minutes.
	longestPlainOutage = 30 * time.Second
	longestOutage      = 30 * time.Minute
	// patient is more than all the outages of one storm together.
	patient   = 12 * time.Hour
	maxEvents = 12
)

func newStorm(seed uint64) *storm {
	s := &storm{Rand: rand.New(rand.NewPCG(seed, 0))}
	s.config = sim.Config{Seed: seed, Path: s.path(), Client: s.host(), Server: s.host(), IPv6: s.oneIn(3), Ethernet: s.oneIn(5)}
	return s
}

func (s *storm) oneIn(n int) bool { return s.IntN(n) == 0 }

// spread picks a number whose order of magnitude is uniform.
func spread[T ~int | ~int64](s *storm, least, most T) T {
	return T(float64(least) * math.Pow(float64(most)/float64(least), s.Float64()))
}

func (s *storm) sometimes(most float64) float64 { return float64(s.IntN(2)) * s.Float64() * most }

func (s *storm) path() emulator.Config {
	direction := func() emulator.Params {
		return emulator.Params{
			Rate:         spread(s, 200*emulator.Kbit, 100*emulator.Mbit),
			Delay:        spread(s, 50*time.Microsecond, 300*time.Millisecond),
			Jitter:       time.Duration(s.sometimes(float64(20 * time.Millisecond))),
			Queue:        spread(s, 10*time.Millisecond, 2*time.Second),
			Loss:         s.sometimes(0.08),
			Reorder:      s.sometimes(0.2),
			ReorderDelay: spread(s, time.Millisecond, 500*time.Millisecond),
			Duplicate:    s.sometimes(0.1),
		}
	}
	return emulator.Config{Up: direction(), Down: direction()}
}

func (s *storm) host() sim.HostConfig {
	h := sim.HostConfig{
		Reno: s.oneIn(3), NoSACK: s.oneIn(6), GSO: s.oneIn(4),
		MTU:        1280 + s.IntN(221),
		SendBuffer: spread(s, 4<<10, 1<<20),
		Uptime:     spread(s, time.Second, 1000*24*time.Hour),
		TCP: stack.TCP{
			Eifel: stack.EifelMode(s.IntN(4)),
			UTO:   stack.UTO{Enabled: !s.oneIn(3), Advertise: spread(s, patient, 500*time.Hour), Fixed: s.oneIn(5), Draft03: s.oneIn(5)},
			LMDR:  stack.LMDR{Enabled: !s.oneIn(4)},
		},
	}
	if s.oneIn(8) {
		h.TCP.LMDR.Kind, h.TCP.LMDR.ExperimentID = 253, 1
	}
	if s.oneIn(8) {
		h.Tick = 500 * time.Microsecond
	}
	return h
}

// connect tries more than once, as a lossy path may defeat ARP or a handshake.
func (s *storm) connect() (err error) {
	if s.oneIn(8) {
		const kindTimestamps = 8
		s.net.Strip(kindTimestamps)
	}
	for range 5 {
		if s.conns[sim.Client], s.conns[sim.Server], err = s.net.Connect(); err == nil {
			break
		}
	}
	return err
}

// talk writes in a few bursts, then closes for writing, and returns the total.
func (s *storm) talk(conn *sim.Conn) (total int64) {
	conn.Endpoint.SocketOptions().SetReceiveBufferSize(spread(s, int64(64<<10), 1<<20), true)
	var at time.Duration
	for range s.IntN(6) {
		size := spread(s, int64(1), 400<<10)
		at += spread(s, time.Millisecond, 5*time.Second)
		s.net.After(at, func() { conn.Send(size) })
		total += size
	}
	s.net.After(at+spread(s, time.Millisecond, 5*time.Second), conn.CloseWrite)
	return total
}

// scheduleEvents returns the time by which all are over.
func (s *storm) scheduleEvents() (over time.Duration) {
	longest := longestPlainOutage
	if s.config.Client.TCP.UTO.Enabled && s.config.Server.TCP.UTO.Enabled {
		longest = longestOutage
	}
	at := s.net.Now()
	for range s.IntN(maxEvents) {
		at += spread(s, time.Millisecond, 3*time.Second)
		lasts := spread(s, 10*time.Millisecond, longest)
		s.net.At(at, s.event(sim.Side(s.IntN(2)), lasts))
		over = max(over, at+lasts)
		if s.oneIn(2) {
			at += lasts
		}
	}
	return over
}

func (s *storm) event(side sim.Side, lasts time.Duration) func() {
	host, conn, path := []*sim.Host{s.net.Client, s.net.Server}[side], s.conns[side], s.net.Path
	events := []func(){
		func() { path.Stall(min(lasts, 10*time.Second)) },
		func() { path.Outage(lasts) },
		func() { s.net.Link(side).Outage(lasts) },
		func() {
			path.Outage(lasts)
			s.net.After(lasts, host.LinkUp)
		},
		func() {
			gap := min(lasts, 10*time.Second)
			s.failure = errors.Join(s.failure, path.Handover(s.path(), gap, emulator.Fate(s.IntN(3))))
			s.net.After(gap, host.Moved)
		},
		host.Moved,
		func() {
			s.net.Client.Moved()
			s.net.Server.Moved()
		},
		func() {
			conn.PauseReading()
			s.net.After(lasts, conn.ResumeReading)
		},
		func() {
			s.failure = errors.Join(s.failure, conn.Configure(func(t *bridge.Settings) {
				t.UTO.Enabled, t.UTO.Advertise = true, spread(s, patient, 500*time.Hour)
				t.Eifel = stack.EifelMode(s.IntN(4))
			}))
		},
	}
	return events[s.IntN(len(events))]
}
