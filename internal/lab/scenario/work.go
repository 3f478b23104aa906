package scenario

import (
	"fmt"
	"strconv"
)

// checkWork refuses what is above the limits on memory and on packets, for one seed.
func (f *File) checkWork(all []Scenario) error {
	line := func(key string) int { return f.root.Content[max(find(f.root, key)-1, 0)].Line }
	var packets float64
	for _, s := range all {
		s = s.typical()
		packets += s.packets()
		err := s.checkBuffers()
		if err != nil {
			return mistake{f.path, line("flows"), err}
		}
	}
	if packets > mostPackets {
		return mistakef(f.path, line("duration"), "this would take some %.0f million packets, above the limit of %.0f million: lower the duration or the rate, or sweep fewer values",
			packets/1e6, mostPackets/1e6)
	}
	return nil
}

func (s Scenario) checkBuffers() error {
	held := s.buffered()
	for _, v := range s.Variants {
		held = max(held, v.Apply(s).buffered())
	}
	if held > mostBuffered {
		return fmt.Errorf("the flows would buffer %d MiB, above the limit of %d: give fewer, a shorter queue, or their sender a smaller send-buffer",
			held>>20, mostBuffered>>20)
	}
	return nil
}

// Limits on an experiment with several seeds. docs/reference/scenario.md states them.
const (
	mostSeeds        = 1000
	mostRuns         = 30_000
	mostTotalPackets = 1000e6
)

// ParseSeeds reads a count of seeds.
func ParseSeeds(text string) (int, error) {
	seeds, err := strconv.Atoi(text)
	if err != nil || seeds < 1 || seeds > mostSeeds {
		return 0, fmt.Errorf("give a whole number from 1 to %d", mostSeeds)
	}
	return seeds, nil
}

// CheckSeeds reports whether so many seeds of each variant of the scenarios are within the limits.
func CheckSeeds(all []Scenario, seeds int) error {
	var runs, packets float64 // of one seed
	for _, s := range all {
		runs += float64(len(s.Runs()))
		packets += float64(len(s.Runs())) * s.typical().packets()
	}
	switch n, most := float64(seeds), int(min(mostRuns/runs, mostTotalPackets/packets)); {
	case n*runs > mostRuns:
		return fmt.Errorf("this would take %.0f runs, above the limit of %d: give at most %d seeds, or sweep fewer values", n*runs, mostRuns, most)
	case n*packets > mostTotalPackets:
		return fmt.Errorf("this would take some %.0f million packets, above the limit of %.0f million: give at most %d seeds, or lower the duration or the rate",
			n*packets/1e6, mostTotalPackets/1e6, most)
	}
	return nil
}

// Memory estimates the bytes that one run holds at once.
func (s Scenario) Memory() int64 {
	const perRun, perFlow = 16 << 20, 32 << 10
	return perRun + perFlow*int64(len(s.Flows)) + 2*s.buffered()
}
