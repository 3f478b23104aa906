// Command benchpairs resolves differences from stock that are smaller than the
// machine's noise. The subjects take many short turns, and each turn is compared
// with stock's of the same round, which met much the same noise. See
// docs/performance.md.
package main

import (
	"flag"
	"fmt"
	"log"
	"math"
	"math/rand/v2"
	"os/exec"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

var timePerOp = regexp.MustCompile(`([0-9.]+) ns/op`)

type subject struct{ binary, tcp string }

func main() {
	log.SetFlags(0)
	stock := flag.String("stock", "bin/bench-stock.test", "`PATH` of internal/checks/bench's test binary on unpatched gVisor")
	fork := flag.String("fork", "bin/bench-fork.test", "`PATH` of the same on the fork")
	names := flag.String("bench", "MemoryBulk,MemoryRoundTrip,MemoryConnect,PlainTUN", "the benchmarks, with commas between them")
	rounds := flag.Int("rounds", 200, "the turns of each subject")
	turn := flag.String("turn", "0.2s", "the length of a turn")
	flag.Parse()
	if *rounds < 10 {
		log.Fatal("so few rounds give no interval: give -rounds of 10 or more")
	}

	// Stock against itself shows what the method takes for a difference.
	subjects := []subject{{*stock, "stock"}, {*stock, "stock"}, {*fork, "off"}, {*fork, "full"}}
	fmt.Println("| Speed, to stock's | Stock again | Off | All on |\n|---|--:|--:|--:|")
	for name := range strings.SplitSeq(*names, ",") {
		ratios := make([][]float64, len(subjects))
		for range *rounds {
			times := make([]float64, len(subjects))
			for _, i := range rand.Perm(len(subjects)) {
				times[i] = subjects[i].measure(name, *turn)
			}
			for i, time := range times {
				ratios[i] = append(ratios[i], times[0]/time)
			}
		}
		fmt.Printf("| %s | %s | %s | %s |\n", name, summary(ratios[1]), summary(ratios[2]), summary(ratios[3]))
	}
}

func (s subject) measure(name, turn string) float64 {
	cmd := exec.Command(s.binary, "-tcp", s.tcp, "-test.run", "None", "-test.bench", "^Benchmark"+name+"$", "-test.benchtime", turn)
	out, err := cmd.CombinedOutput()
	match := timePerOp.FindSubmatch(out)
	if err != nil || match == nil {
		log.Fatalf("%v reports no time (%v): %s", cmd, err, out)
	}
	time, _ := strconv.ParseFloat(string(match[1]), 64)
	return time
}

// summary gives the median and its 95% interval, which assumes no distribution:
// the count of values below the true median is binomial.
func summary(values []float64) string {
	slices.Sort(values)
	n := len(values)
	low := int((float64(n)-1.96*math.Sqrt(float64(n)))/2+0.5) - 1
	return fmt.Sprintf("%.3f (%.3f–%.3f)", (values[(n-1)/2]+values[n/2])/2, values[low], values[n-1-low])
}
