// Command benchroam measures roaming over WireGuard beside its rivals, and prints
// the figures and the targets met in Markdown. Run it by `make bench-roam`.
//
// Each run has two new namespaces: a laptop with a program, and a gateway with
// a server. Both use ordinary sockets, and the receiver reads all that it can.
// The contestants differ in what lies between them. The rivals embed the same
// wireguard-go as uto-stack does, with its offloads, and all have an MTU of 1420.
//
// resume: the sender writes 2 MB/s over a veth pair. The laptop loses its
// address, and has another after -gap. The figure is the time from the new route
// to the receiver's next byte. That byte is new, as the run fails unless the
// receiver had run dry. A Linux laptop sends one datagram through the tunnel as
// soon as it has the route, or the gateway would not learn its address.
//
// expired: the same with a gap of 10 minutes, which no session key outlives.
// The runs of both rows overlap, and start 2 s apart.
//
// handover: the sender writes all that it can over an emulated path of 2 Mbit/s,
// with a round trip of 80 ms and queues of 100 ms. After 5 s the laptop loses its
// address, and the path its packets. It has another address 0.5 s later, on a
// path of 50 Mbit/s. The figure is what the receiver reads in the next 3 s. Of
// that, only data that waited behind a hole can have crossed the old path.
//
// bulk: the receiver's rate for 3 s over a veth pair, after 1 s to warm up.
// The contestants take turns. Like `serve`, wireguard-go's netstack relays to and
// from a kernel socket at both ends. It runs on stock gVisor.
//
// crowd: a gateway has 200 peers with 50 connections each, and each connection
// has a message echoed every 20 s. One peer is `serve`, and the others are
// wireguard-go's netstack. After 20 s that peer changes its address as in handover,
// and 20 s more are measured. Moves and retransmissions are the gateway's counts.
package main

import (
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"runtime/debug"
	"slices"
	"strings"
	"time"
)

var (
	product  = flag.String("uto-stack", "bin/uto-stack", "`PATH` of uto-stack, with uto-runsc beside it")
	settings = flag.String("settings", "--uto 1d --lmdr", "more `flags` for uto-stack, at both ends")
	only     = flag.String("only", "", "run only the contestants whose name has this `text`")
	runs     = flag.Int("runs", 3, "the runs of each contestant")
	verbose  = flag.Bool("v", false, "show what the processes of each run logged")
)

func main() {
	log.SetFlags(0)
	if len(os.Args) > 1 && roles[os.Args[1]] != nil {
		if err := roles[os.Args[1]](os.Args[2:]); err != nil {
			log.Fatalf("%s: %v", os.Args[1], err)
		}
		return
	}
	log.SetPrefix("bench-roam: ")
	const allRows = "resume,expired,handover,bulk,crowd"
	rowNames := flag.String("rows", allRows, "the rows to run, with commas between")
	gap := flag.Duration("gap", 20*time.Second, "how long the laptop has no address in the row resume")
	flag.Parse()
	rows := strings.Split(*rowNames, ",")
	for _, row := range rows {
		if !slices.Contains(strings.Split(allRows, ","), row) {
			log.Fatalf("there is no row %q: choose from %s", row, allRows)
		}
	}
	if err := check(*gap); err != nil {
		log.Fatal(err)
	}

	var gaps []time.Duration
	if slices.Contains(rows, "expired") {
		gaps = append(gaps, 10*time.Minute)
	}
	if slices.Contains(rows, "resume") {
		gaps = append(gaps, *gap)
	}
	lines := resumeLines(gaps)
	if slices.Contains(rows, "handover") {
		lines = append(lines, handoverLines()...)
	}
	if slices.Contains(rows, "bulk") {
		lines = append(lines, bulkLines()...)
	}
	if slices.Contains(rows, "crowd") {
		lines = append(lines, crowdLines()...)
	}
	fmt.Print(table(lines))
}

func check(gap time.Duration) error {
	switch {
	case flag.NArg() > 0:
		return fmt.Errorf("%q is no flag: choose rows with -rows", flag.Arg(0))
	case *runs < 1:
		return errors.New("there is nothing to measure: give -runs of 1 or more")
	case gap < time.Second:
		return errors.New("the receiver needs time to run dry: give a -gap of 1s or more")
	case os.Geteuid() != 0:
		return errors.New("no permission to make network namespaces: run as root")
	}
	if info, ok := debug.ReadBuildInfo(); ok && slices.ContainsFunc(info.Deps, func(m *debug.Module) bool {
		return m.Path == "gvisor.dev/gvisor" && (m.Replace != nil || m.Version == "(devel)")
	}) {
		return errors.New("the rivals need stock gVisor: build this with GOWORK=off")
	}
	_, err := os.Stat(*product)
	return err
}
