// Command benchpaths races Linux, stock gVisor and the full stack over emulated
// paths in real time, and prints the figures and the targets met in Markdown.
// Run it by `make bench-paths`.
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

	"github.com/uto-stack/uto-stack/internal/checks/race"
	"github.com/uto-stack/uto-stack/internal/lab/emulator"
)

func main() {
	log.SetFlags(0)
	log.SetPrefix("bench-paths: ")
	rowNames := flag.String("rows", "", "the rows to run, with commas between (default all but codel, burst-loss, packet-queue and mtu-icmp), or all: "+strings.Join(names(rows()), ", "))
	senderNames := flag.String("senders", "", "the senders to race, with commas between (default linux-cubic, linux-bbr, stock, cubic and full): "+strings.Join(names(senders), ", "))
	runs := flag.Int("runs", 0, "the runs of each race (default 3, but 1 for stock and 10 for full on clean)")
	load := flag.Int64("load", 100*int64(runtime.NumCPU()), "the most `Mbit/s` of paths that run side by side; 1 runs each race alone")
	pcap := flag.String("pcap", "", "record the packets of each sender but Linux in this `directory`")
	traceDir := flag.String("traces", "", "add a row for each Mahimahi trace named *.down in this `directory`")
	flag.Parse()

	var lines []line
	all, err := withTraces(rows(), *traceDir)
	if err == nil {
		lines, err = plan(all, *rowNames, *senderNames, *runs)
	}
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
	if err := run(schedule(lines, emulator.Rate(*load)*emulator.Mbit), *pcap); err != nil {
		log.Fatal(err)
	}
	if _, err := io.WriteString(os.Stdout, table(lines)+verdicts(lines)); err != nil {
		log.Fatal(err)
	}
	// The simulations come last, as they would take processor time from the races.
	comparison, err := virtualTable(lines)
	if err == nil {
		_, err = io.WriteString(os.Stdout, comparison)
	}
	if err != nil {
		log.Fatal(err)
	}
}

// run fills in the results, and starts each race when the schedule says.
func run(bookings []booking, pcapDir string) error {
	log.Printf("%d races will take %v", len(bookings), length(bookings).Round(time.Second))
	var done atomic.Int64
	group, ctx := errgroup.WithContext(context.Background())
	begun := time.Now()
	for _, b := range bookings {
		select {
		case <-time.After(b.start - time.Since(begun)):
		case <-ctx.Done():
			return group.Wait()
		}
		// After a pause of the machine, the races that are overdue must not all start at once.
		if late := time.Since(begun) - b.start; late > slot/2 {
			begun = begun.Add(late)
		}
		group.Go(func() (err error) {
			name := fmt.Sprintf("%s.%s.%d", b.row, b.sender, b.run+1)
			r := b.race(b.run)
			if pcapDir != "" {
				r.Pcap = filepath.Join(pcapDir, name+".pcap")
			}
			if b.results[b.run], err = r.Run(ctx); err != nil {
				return fmt.Errorf("%s: %w", name, err)
			}
			log.Printf("%d/%d %s: %s", done.Add(1), len(bookings), name, progress(b.results[b.run]))
			return nil
		})
	}
	return group.Wait()
}

func progress(r race.Result) string {
	return fmt.Sprintf("%.2f Mbit/s, emulator at most %v late", r.Goodput, r.MaxLate.Round(100*time.Microsecond))
}
