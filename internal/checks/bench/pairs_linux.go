package main

import (
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"regexp"
	"strconv"
	"strings"

	"github.com/uto-stack/uto-stack/internal/checks/bench/table"
)

var timePerOp = regexp.MustCompile(`([0-9.]+) ns/op`)

// pairs resolves differences from stock that are smaller than the machine's noise. The subjects
// take many short turns, and each turn is compared with stock's of the same round, which met much the same noise.
func pairs() func() error {
	bin := binFlag()
	names := flag.String("bench", "MemoryBulk,MemoryRoundTrip,MemoryConnect,PlainTUN", "the benchmarks, with commas between them")
	rounds := flag.Int("rounds", 200, "the turns of each subject")
	length := flag.String("turn", "0.2s", "the length of a turn")
	return func() error {
		if *rounds < 10 {
			return errors.New("so few rounds give no interval: give -rounds of 10 or more")
		}
		// Stock against itself shows what the method takes for a difference.
		subjects := [...]string{"stock", "stock", "off", "full"}
		out := table.New(1, "Speed, to stock's", "Stock again", "Off", "All on")
		for name := range strings.SplitSeq(*names, ",") {
			var ratios [len(subjects)][]float64
			for range *rounds {
				var times [len(subjects)]float64
				for _, i := range rand.Perm(len(subjects)) {
					text, err := turn(*bin, subjects[i], "^Benchmark"+name+"$", *length).CombinedOutput()
					match := timePerOp.FindSubmatch(text)
					if err != nil || match == nil {
						return errors.Join(fmt.Errorf("%s reports no time for %s: %s", subjects[i], name, text), err)
					}
					times[i], _ = strconv.ParseFloat(string(match[1]), 64)
				}
				for i, time := range times {
					ratios[i] = append(ratios[i], times[0]/time)
				}
			}
			out.Add(name, table.Interval(ratios[1], 3), table.Interval(ratios[2], 3), table.Interval(ratios[3], 3))
		}
		fmt.Print(out)
		return nil
	}
}
