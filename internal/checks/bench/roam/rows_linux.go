package roam

import (
	"fmt"
	"log"
	"math"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/uto-stack/uto-stack/internal/checks/bench/table"
	"github.com/uto-stack/uto-stack/internal/checks/rig"
	"github.com/uto-stack/uto-stack/internal/lab/emulator"
)

const (
	download, upload = "download", "upload"
	// measured is how long a rate is measured, and reportDelay how long its last samples may take to come.
	measured, reportDelay = 3 * time.Second, 200 * time.Millisecond
	handoverGap           = 500 * time.Millisecond
)

// entry is a line that a transfer fills in.
type entry struct {
	*line
	who       contestant
	direction string
}

// enter returns an entry for each direction and contestant that -only allows.
func enter(like line, contestants ...contestant) (entries []entry) {
	for _, direction := range []string{download, upload} {
		for _, c := range contestants {
			if strings.Contains(c.name, *only) {
				l := like
				l.work, l.contestant, l.values = like.work+", "+direction, c.name, make([]float64, *runs)
				// Only a sender of ours is held to the target.
				if c.gateway != utoServe || c.laptop.isLinux() && direction == upload {
					l.target = table.Target{}
				}
				entries = append(entries, entry{&l, c, direction})
			}
		}
	}
	return entries
}

func linesOf(entries []entry) (lines []*line) {
	for _, e := range entries {
		lines = append(lines, e.line)
	}
	return lines
}

// measure makes one run: it starts a transfer, and takes the figure that f returns.
func (e entry) measure(run int, path *emulator.Config, rate int, f func(s *site, receiver *process) float64) {
	err := rig.Run(func(t rig.T) {
		s := newSite(t, path)
		e.values[run] = f(s, s.startTransfer(e.who, e.direction, rate))
	})
	outcome := fmt.Sprintf("%.*f %s", e.decimals, e.values[run], e.unit)
	if err != nil {
		e.values[run], outcome = math.NaN(), err.Error()
	}
	log.Printf("%s: %s: %s", e.work, e.contestant, outcome)
}

func resumeLines(gaps []time.Duration) (lines []*line) {
	var group sync.WaitGroup
	for _, gap := range gaps {
		entries := enter(line{work: fmt.Sprint("resume after ", gap), unit: "s", decimals: 3, target: table.AtMost(0.5)},
			oursRun, oursServe, oursGateway, rivalCUBIC, rivalBBR)
		for run := range *runs {
			for _, e := range entries {
				group.Go(func() {
					e.measure(run, nil, 2e6, func(s *site, receiver *process) float64 { return resume(s, e.who, receiver, gap) })
				})
				time.Sleep(2 * time.Second) // Runs that resumed together would compete for the processors.
			}
		}
		lines = append(linesOf(entries), lines...)
	}
	group.Wait()
	return lines
}

func resume(s *site, c contestant, receiver *process, gap time.Duration) float64 {
	time.Sleep(2 * time.Second)
	routed := s.move(c, gap, nil)
	// Linux's retransmission timer backs off to 120 s at most.
	seconds := receiver.await(routed, min(gap+20*time.Second, 130*time.Second))
	if len(receiver.between(routed.Add(-gap/2), routed)) > 0 {
		s.t.Fatalf("the receiver still read data late in the gap")
	}
	return seconds
}

// takeTurns makes the runs one at a time, in an order that reverses, so that no contestant is always first.
func takeTurns(entries []entry, measure func(e entry, run int)) {
	order := slices.Clone(entries)
	for run := range *runs {
		for _, e := range order {
			measure(e, run)
		}
		slices.Reverse(order)
	}
}

func rateFrom(start time.Time, receiver *process) float64 {
	time.Sleep(time.Until(start.Add(measured + reportDelay)))
	return receiver.megabits(start, measured)
}

func handoverLines() []*line {
	path := func(rate emulator.Rate) emulator.Config {
		return emulator.Symmetric(rate*emulator.Mbit, 80*time.Millisecond, 100*time.Millisecond)
	}
	entries := enter(line{work: "handover", unit: "Mbit/s", decimals: 1, target: table.AtLeast(33)}, oursRun, oursServe, rivalCUBIC, rivalBBR)
	takeTurns(entries, func(e entry, run int) {
		e.measure(run, new(path(2)), 0, func(s *site, receiver *process) float64 {
			time.Sleep(5 * time.Second)
			return rateFrom(s.move(e.who, handoverGap, new(path(50))), receiver)
		})
	})
	return linesOf(entries)
}

func bulkLines() []*line {
	entries := enter(line{work: "bulk", unit: "Mbit/s"}, oursServe, rivalStack, oursRun, rivalCUBIC, rivalBBR)
	takeTurns(entries, func(e entry, run int) {
		e.measure(run, nil, 0, func(_ *site, receiver *process) float64 {
			return rateFrom(time.Now().Add(time.Second), receiver)
		})
	})
	return slices.Concat(linesOf(entries),
		ratios(entries, oursServe, rivalStack, "× the netstack", 1.5),
		ratios(entries, oursRun, rivalStack, "× the netstack", 1.5),
		ratios(entries, oursRun, rivalCUBIC, "× Linux CUBIC", 0.8))
}

// ratios compares two contestants run by run, in each direction.
func ratios(entries []entry, who, whom contestant, unit string, least float64) (lines []*line) {
	for _, rival := range entries {
		for _, ours := range entries {
			if ours.who != who || rival.who != whom || ours.work != rival.work {
				continue
			}
			ratio := &line{work: rival.work, contestant: ours.who.name, unit: unit, decimals: 2, target: table.AtLeast(least)}
			for run, rate := range ours.values {
				ratio.values = append(ratio.values, rate/rival.values[run])
			}
			lines = append(lines, ratio)
		}
	}
	return lines
}
