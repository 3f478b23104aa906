// Command benchpaths races Linux, plain gVisor and the full stack over emulated
// paths in real time, and prints a Markdown table. Run it by `make bench-paths`.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"log"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sync/semaphore"

	"github.com/uto-stack/uto-stack/internal/checks/race"
	"github.com/uto-stack/uto-stack/internal/lab/emulator"
)

// leastLoad is what even the slowest race counts for, as each takes memory.
const leastLoad = 4 * emulator.Mbit

func main() {
	log.SetFlags(0)
	log.SetPrefix("bench-paths: ")
	rowNames := flag.String("rows", "", "the rows to run, with commas between (default all): "+strings.Join(names(rows()), ", "))
	senderNames := flag.String("senders", "", "the senders to race, likewise: "+strings.Join(names(senders), ", "))
	runs := flag.Int("runs", 0, "the runs of each race (default 3, and 10 for clean)")
	load := flag.Int64("load", 100*int64(runtime.NumCPU()), "the most `Mbit/s` of paths that run side by side; 1 runs each race alone")
	pcap := flag.String("pcap", "", "record the packets of each sender but Linux in this `directory`")
	flag.Parse()

	lines, err := plan(*rowNames, *senderNames, *runs)
	switch {
	case flag.NArg() > 0:
		err = fmt.Errorf("%q is no flag: choose rows with -rows", flag.Arg(0))
	case *load < 1 || *load > 1e6:
		err = errors.New("-load is out of range: give 1 to 1000000")
	}
	if err != nil {
		log.Print(err)
		os.Exit(2)
	}
	// Every link waits in a system call. With no spare processor, Go would
	// leave the other races waiting until it noticed.
	runtime.GOMAXPROCS(max(runtime.NumCPU(), 8))
	if err := run(lines, emulator.Rate(*load)*emulator.Mbit, *pcap); err != nil {
		log.Fatal(err)
	}
	if _, err := io.WriteString(os.Stdout, table(lines)); err != nil {
		log.Fatal(err)
	}
}

// run fills in the results. It takes one run of every line before the next of
// any, so that a disturbance of the machine cannot spoil a median.
func run(lines []line, load emulator.Rate, pcapDir string) error {
	total, rounds := 0, 0
	for _, l := range lines {
		total, rounds = total+len(l.results), max(rounds, len(l.results))
	}
	var done atomic.Int64
	room := semaphore.NewWeighted(int64(load))
	group, ctx := errgroup.WithContext(context.Background())
	for round := range rounds {
		for _, l := range lines {
			weight := int64(min(max(l.row.peakRate(), leastLoad), load))
			if round >= len(l.results) || room.Acquire(ctx, weight) != nil {
				continue
			}
			group.Go(func() (err error) {
				defer room.Release(weight)
				name := fmt.Sprintf("%s.%s.%d", l.row, l.sender, round+1)
				r := l.race(round)
				if pcapDir != "" {
					r.Pcap = filepath.Join(pcapDir, name+".pcap")
				}
				if l.results[round], err = r.Run(ctx); err != nil {
					return fmt.Errorf("%s: %w", name, err)
				}
				log.Printf("%d/%d %s: %s", done.Add(1), total, name, progress(l.results[round]))
				return nil
			})
			time.Sleep(70 * time.Millisecond) // Races that begin together would burst together.
		}
	}
	return group.Wait()
}

func progress(r race.Result) string {
	return fmt.Sprintf("%.2f Mbit/s, emulator at most %v late", r.Goodput, r.MaxLate.Round(100*time.Microsecond))
}
