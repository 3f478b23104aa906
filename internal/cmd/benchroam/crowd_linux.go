package main

import (
	"encoding/json"
	"fmt"
	"log"
	"math"
	"net/netip"
	"os"
	"os/exec"
	"strings"
	"time"
)

const (
	crowdPeers, connsPerPeer = 200, 50
	// echoInterval leaves two processors mostly idle, as an overload would cause retransmissions of its own.
	echoInterval = 20 * time.Second
)

func crowdLines() []*line {
	lines := []*line{
		{work: "connections at the end", target: atLeast(crowdPeers * connsPerPeer)},
		{work: "the mover's connections that counted a move", target: atLeast(connsPerPeer)},
		{work: "the others' connections that counted a move", target: atMost(0)},
		{work: "the others' retransmissions before"},
		{work: "the others' retransmissions during", target: atMost(0)},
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
		var figures []float64
		err := withSite(nil, func(s *site) (err error) { figures, err = crowd(s); return err })
		if err != nil {
			log.Print("crowd: ", err)
		}
		for i, l := range lines {
			value := math.NaN()
			if err == nil {
				value = figures[i]
			}
			l.values = append(l.values, value)
		}
	}
	return lines
}

// crowd returns the figures in the order of their lines.
func crowd(s *site) ([]float64, error) {
	gateway, err := s.startTunnel(oursServe, crowdPeers)
	if err != nil {
		return nil, err
	}
	if _, err := s.startReady(s.gateway, role("server", "echo")); err != nil {
		return nil, err
	}
	if _, err := s.startReady(s.laptop, role("mover")); err != nil {
		return nil, err
	}
	others, err := s.startReady(s.gateway, role("others", s.dir))
	if err != nil {
		return nil, err
	}
	time.Sleep(5 * time.Second)
	// Listing the connections takes memory and time, so it comes after this and between the periods.
	resident, err := residentMiB(gateway.pid)
	if err != nil {
		return nil, err
	}
	var (
		counts [3]tally
		starts [2]time.Time
	)
	for period := range counts {
		if counts[period], err = s.count(); err != nil {
			return nil, err
		}
		if period == len(starts) {
			break
		}
		time.Sleep(time.Second)
		starts[period] = time.Now()
		if period == 1 {
			if _, err := s.move(oursServe, handoverGap, nil); err != nil {
				return nil, err
			}
		}
		time.Sleep(time.Until(starts[period].Add(echoInterval + time.Second)))
	}
	trip := func(period int, q float64) float64 {
		return quantile(others.between(starts[period], starts[period].Add(echoInterval)), q) / float64(time.Millisecond)
	}
	return []float64{
		counts[2].conns, counts[2].moverMoved, counts[2].othersMoved,
		counts[1].othersResent - counts[0].othersResent, counts[2].othersResent - counts[1].othersResent,
		trip(0, 0.5), trip(1, 0.5), trip(0, 0.99), trip(1, 0.99),
		resident,
	}, nil
}

// tally sums up the gateway's established connections.
type tally struct{ conns, moverMoved, othersMoved, othersResent float64 }

func (s *site) count() (tally, error) {
	cmd := exec.Command(*product, "ctl", "--control", s.file("control"), "conns", "--json")
	cmd.Stderr = s.log
	text, err := cmd.Output()
	if err != nil {
		return tally{}, fmt.Errorf("ctl conns: %w", err)
	}
	return tallyOf(text)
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
