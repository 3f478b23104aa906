package main

import (
	"errors"
	"flag"
	"fmt"
	"runtime"
	"strings"

	"github.com/uto-stack/uto-stack/internal/lab/emulator"
)

// paths races Linux, stock gVisor and the full stack over emulated paths in real time.
func paths() func() error {
	rowNames := flag.String("rows", "", "the rows to run, with commas between (default all but codel, burst-loss, packet-queue and mtu-icmp), or all: "+strings.Join(names(rows()), ", "))
	senderNames := flag.String("senders", "", "the senders to race, with commas between (default linux-cubic, linux-bbr, stock, cubic and full): "+strings.Join(names(senders), ", "))
	runs := flag.Int("runs", 0, "the runs of each race (default 3, but 1 for stock and 10 for full on clean)")
	load := flag.Int64("load", 100*int64(runtime.NumCPU()), "the most `Mbit/s` of paths that run side by side; 1 runs each race alone")
	pcap := flag.String("pcap", "", "record the packets of each sender but Linux in this `directory`")
	traceDir := flag.String("traces", "", "add a row for each Mahimahi trace named *.down in this `directory`")
	return func() error {
		if *load < 1 || *load > 1e6 {
			return errors.New("-load is out of range: give 1 to 1000000")
		}
		all, err := withTraces(rows(), *traceDir)
		if err != nil {
			return err
		}
		lines, err := plan(all, *rowNames, *senderNames, *runs)
		if err != nil {
			return err
		}
		if err := raceAll(lines, emulator.Rate(*load)*mbit, *pcap); err != nil {
			return err
		}
		fmt.Print(resultTable(lines), verdicts(lines))
		// The simulations come last, as they would take processor time from the races.
		comparison, err := virtualTable(lines)
		fmt.Print(comparison)
		return err
	}
}
