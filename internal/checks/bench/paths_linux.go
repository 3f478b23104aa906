package main

import (
	"flag"
	"fmt"
	"strings"
)

// paths races Linux, stock gVisor and the full stack over emulated paths in real time.
func paths() func() error {
	rowNames := flag.String("rows", "", "the rows to run, with commas between (default all but codel, burst-loss, packet-queue and mtu-icmp), or all: "+strings.Join(names(rows()), ", "))
	senderNames := flag.String("senders", "", "the senders to race, with commas between (default linux-cubic, linux-bbr, full, and cubic where a target needs it): "+strings.Join(names(senders), ", "))
	runs := flag.Int("runs", 0, "the runs of each race (default 3, but 1 for stock and 10 for full on clean)")
	races := racerFlags()
	pcap := flag.String("pcap", "", "record the packets of each sender but Linux in this `directory`")
	traceDir := flag.String("traces", "", "add a row for each Mahimahi trace named *.down in this `directory`")
	stretches := flag.Int("stretches", 1, "how many stretches of 20 s to take from each trace")
	return func() error {
		all, err := withTraces(rows(), *traceDir, *stretches)
		if err != nil {
			return err
		}
		lines, err := plan(all, *rowNames, *senderNames, *runs)
		if err != nil {
			return err
		}
		if err := races.run(lines, *pcap); err != nil {
			return err
		}
		fmt.Print(resultTable(lines), verdicts(lines))
		// The simulations come last, as they would take processor time from the races.
		comparison, err := virtualTable(lines)
		fmt.Print(comparison)
		return err
	}
}
