package roam

import (
	"encoding/json"
	"fmt"
	"log"
	"math"
	"net/netip"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/uto-stack/uto-stack/internal/checks/bench/table"
	"github.com/uto-stack/uto-stack/internal/checks/rig"
	"github.com/uto-stack/uto-stack/internal/lab"
)

const (
	crowdPeers, connsPerPeer = 200, 50
	// echoInterval leaves two processors mostly idle, as an overload would cause retransmissions of its own.
	echoInterval = 20 * time.Second
)

func crowdLines() []*line {
	lines := []*line{
		{work: "connections at the end", target: table.AtLeast(crowdPeers * connsPerPeer)},
		{work: "the mover's connections that counted a move", target: table.AtLeast(connsPerPeer)},
		{work: "the others' connections that counted a move", target: table.AtMost(0)},
		{work: "the others' retransmissions before"},
		{work: "the others' retransmissions during", target: table.AtMost(0)},
		{work: "the others' median round trip before", unit: "ms", decimals: 2},
		{work: "the others' median round trip during", unit: "ms", decimals: 2},
		{work: "the others' 99th percentile before", unit: "ms", decimals: 2},
		{work: "the others' 99th percentile during", unit: "ms", decimals: 2},
		{work: "the gateway's resident memory", unit: "MiB"},
	}
	for _, l := range lines {
		l.work, l.contestant = "crowd, "+l.work, "our gateway"
	}
	for range *runs {
		figures := slices.Repeat([]float64{math.NaN()}, len(lines))
		if err := rig.Run(func(t rig.T) { figures = crowd(newSite(t, nil)) }); err != nil {
			log.Print("crowd: ", err)
		}
		for i, l := range lines {
			l.values = append(l.values, figures[i])
		}
	}
	return lines
}

// crowd returns the figures in the order of their lines.
func crowd(s *site) []float64 {
	gateway := s.startTunnel(oursServe, crowdPeers)
	s.start(s.gateway, role("server", "echo"))
	s.start(s.laptop, role("mover"))
	others := s.start(s.gateway, role("others", s.dir))
	time.Sleep(5 * time.Second)
	// Listing the connections takes memory and time, so it comes after this and between the periods.
	resident, err := residentMiB(gateway.Pid)
	rig.Check(s.t, err)
	counts := [3]tally{s.count()}
	var starts [2]time.Time
	for period := range starts {
		time.Sleep(time.Second)
		starts[period] = time.Now()
		if period == 1 {
			s.move(oursServe, handoverGap, nil)
		}
		time.Sleep(time.Until(starts[period].Add(echoInterval + time.Second)))
		counts[period+1] = s.count()
	}
	before, during := s.roundTrips(others, starts[0]), s.roundTrips(others, starts[1])
	return []float64{
		counts[2].conns, counts[2].moverMoved, counts[2].othersMoved,
		counts[1].othersResent - counts[0].othersResent, counts[2].othersResent - counts[1].othersResent,
		1e3 * before.P50, 1e3 * during.P50, 1e3 * before.P99, 1e3 * during.P99,
		resident,
	}
}

func (s *site) roundTrips(p *process, start time.Time) *lab.Percentiles {
	var trips []time.Duration
	for _, nanoseconds := range p.between(start, start.Add(echoInterval)) {
		trips = append(trips, time.Duration(nanoseconds))
	}
	if len(trips) == 0 {
		s.t.Fatalf("no message was echoed")
	}
	return lab.PercentilesOf(trips)
}

// tally sums up the gateway's established connections.
type tally struct{ conns, moverMoved, othersMoved, othersResent float64 }

func (s *site) count() tally {
	sum, err := tallyOf([]byte(s.gateway.Run(*product, "ctl", "--control", s.file("control"), "conns", "--json")))
	rig.Check(s.t, err)
	return sum
}

func tallyOf(text []byte) (t tally, err error) {
	var conns []struct {
		Remote      netip.AddrPort
		State       string
		Retransmits float64
		LMDR        struct {
			Local  float64 `json:"local_moves"`
			Remote float64 `json:"remote_moves"`
		}
	}
	err = json.Unmarshal(text, &conns)
	for _, c := range conns {
		if !strings.EqualFold(c.State, "established") {
			continue
		}
		t.conns++
		if moved := min(c.LMDR.Local+c.LMDR.Remote, 1); c.Remote.Addr() == innerAddress(laptopEnd) {
			t.moverMoved += moved
		} else {
			t.othersMoved += moved
			t.othersResent += c.Retransmits
		}
	}
	return t, err
}

func residentMiB(pid int) (float64, error) {
	text, err := os.ReadFile(fmt.Sprintf("/proc/%d/statm", pid))
	if err != nil {
		return 0, err
	}
	var size, pages int
	_, err = fmt.Sscan(string(text), &size, &pages)
	return float64(pages*os.Getpagesize()) / (1 << 20), err
}
