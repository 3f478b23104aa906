package main

import (
	"context"
	"fmt"
	"log"
	"path/filepath"
	"runtime"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/uto-stack/uto-stack/internal/lab/emulator"
)

// raceAll fills in the lines' results. It runs as many races side by side as the budget allows.
func raceAll(lines []line, budget emulator.Rate, pcapDir string) error {
	// Every link waits in a system call. With no spare processor, Go would
	// leave the other races waiting until it noticed.
	runtime.GOMAXPROCS(max(runtime.NumCPU(), 8))
	bookings := schedule(lines, budget)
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
		group.Go(func() error {
			name := fmt.Sprintf("%s.%s.%d", b.row, b.sender, b.run+1)
			r := b.race(b.run)
			if pcapDir != "" {
				r.Pcap = filepath.Join(pcapDir, name+".pcap")
			}
			result, err := r.Run(ctx)
			if err != nil {
				return fmt.Errorf("%s: %w", name, err)
			}
			b.results[b.run] = result
			log.Printf("%d/%d %s: %.2f Mbit/s, emulator at most %.1f ms late", done.Add(1), len(bookings), name, result.Goodput, lateness.of(result))
			return nil
		})
	}
	return group.Wait()
}
