package main

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"runtime"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/uto-stack/uto-stack/internal/checks/bench/table"
	"github.com/uto-stack/uto-stack/internal/checks/race"
	"github.com/uto-stack/uto-stack/internal/lab/emulator"
)

// typist is what runs at the two ends.
type typist struct {
	name  string
	linux [2]bool
	quic  bool
}

func (t typist) String() string { return t.name }

var typists = []typist{
	{name: "linux", linux: [2]bool{true, true}}, {name: "ours"}, {name: "to-linux", linux: [2]bool{false, true}}, {name: "quic-go", quic: true},
}

// typingRows have the same jitter and loss in both directions.
func typingRows() []row {
	path := func(name string, roundTrip, jitter time.Duration, loss float64) row {
		p := emulator.Params{Rate: 10 * mbit, Delay: roundTrip / 2, Queue: 100 * ms, Jitter: jitter, Loss: loss}
		return bulk(name, emulator.Config{Up: p, Down: p})
	}
	return []row{
		path("60ms-loss-5", 60*ms, 0, 0.05),
		path("20ms-loss-10", 20*ms, 0, 0.1),
		path("150ms-loss-3", 150*ms, 0, 0.03),
		path("60ms-jitter-loss-5", 60*ms, 25*ms, 0.05),
		path("60ms", 60*ms, 0, 0),
		path("60ms-jitter", 60*ms, 25*ms, 0),
	}
}

// keystrokes measures the wait for an echo. The runs are nearly idle, so all go side by side.
func keystrokes() func() error {
	rowNames := flag.String("rows", "", "the paths, with commas between (default all): "+strings.Join(names(typingRows()), ", "))
	senderNames := flag.String("senders", "", "the contestants, with commas between (default all): "+strings.Join(names(typists), ", "))
	keys := flag.Int("keys", 250, "the keystrokes of a run")
	runs := flag.Int("runs", 4, "the runs of each contestant on each path, whose keystrokes are pooled")
	store := archiveFlags[[]race.Typed]()
	return func() error {
		if *keys < 1 || *runs < 1 || *runs > 20 {
			return errors.New("-keys or -runs is out of range: give at least 1 key, and 1 to 20 runs")
		}
		paths, err := choose("row", typingRows(), *rowNames)
		chosen, unknown := choose("sender", typists, *senderNames)
		if err := cmp.Or(err, unknown, store.open()); err != nil {
			return err
		}
		runtime.GOMAXPROCS(max(runtime.NumCPU(), 8)) // See raceAll.
		group, ctx := errgroup.WithContext(context.Background())
		for _, r := range paths {
			for _, t := range chosen {
				name, results := r.Name+" "+t.name, make([]race.Typed, *runs)
				for run := copy(results, store.results[name]); run < *runs; run++ {
					store.results[name] = results
					group.Go(func() (err error) {
						results[run], err = race.Typing{Path: r.Path, Seed: uint64(run) + 1, Keys: *keys, Linux: t.linux, QUIC: t.quic}.Run(ctx)
						if err != nil {
							return fmt.Errorf("%s: %w", name, err)
						}
						return nil
					})
					time.Sleep(slot) // Setting up takes processor time.
				}
			}
		}
		if err := group.Wait(); err != nil {
			return err
		}
		out := table.New(2, "Path", "Ends", "Echo p50, ms", "Echo p95", "Echo p99", "Arrival p50, ms", "Arrival p95", "Arrival p99", "Keystrokes resent, %", "Echoes resent, %")
		for _, r := range paths {
			for _, t := range chosen {
				out.Add(append([]string{r.Name, t.name}, typingCells(store.results[r.Name+" "+t.name])...)...)
			}
		}
		fmt.Print(out)
		return store.write()
	}
}

func typingCells(runs []race.Typed) (cells []string) {
	var echoes, arrivals []float64
	var resent [2]int
	for _, run := range runs {
		for i := range run.Echoes {
			echoes, arrivals = append(echoes, milliseconds(run.Echoes[i])), append(arrivals, milliseconds(run.Arrivals[i]))
		}
		resent[0], resent[1] = resent[0]+run.Resent[0], resent[1]+run.Resent[1]
	}
	for _, times := range [][]float64{echoes, arrivals} {
		for _, percent := range []int{50, 95, 99} {
			cells = append(cells, table.Format(table.Percentile(times, percent), 0))
		}
	}
	for _, count := range resent {
		cells = append(cells, table.Format(100*float64(count)/float64(len(echoes)), 1))
	}
	return cells
}
