// Package roam measures roaming over WireGuard beside its rivals.
//
// Each run has two new namespaces: a laptop with a program, and a gateway with
// a server. Both use ordinary sockets, and the receiver reads all that it can.
// The contestants differ in what lies between them. The rivals embed the same
// wireguard-go as uto-stack does, with its offloads, and all have an MTU of 1420.
//
// typing: a NAT stands between the two hosts, and the server echoes each key. The figure is the wait
// for an echo, from the moment that a path could carry it, and +Inf stands for over 30 s. Debian's
// mosh and the kernel's MPTCP use no tunnel. Idle counts the context switches of all the laptop's processes in 40 s.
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
package roam

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/uto-stack/uto-stack/internal/checks/bench/table"
	"github.com/uto-stack/uto-stack/internal/toolchain/rebuild/patched"
)

var (
	product, settings, only *string
	runs                    *int
	verbose                 *bool
)

// Command is `bench roam`.
func Command() func() error {
	const allRows = "typing,resume,expired,handover,bulk,crowd"
	product = flag.String("uto-stack", "bin/uto-stack", "`PATH` of uto-stack, with uto-runsc beside it")
	settings = flag.String("settings", "--uto 1d --lmdr", "more `flags` for uto-stack, at both ends")
	only = flag.String("only", "", "run only the contestants whose name has this `text`")
	runs = flag.Int("runs", 3, "the runs of each contestant")
	verbose = flag.Bool("v", false, "show what the processes of each run logged")
	rowNames := flag.String("rows", allRows, "the rows to run, with commas between")
	gap := flag.Duration("gap", 20*time.Second, "how long the laptop has no address in the row resume")
	return func() error {
		chosen := map[string]bool{}
		for row := range strings.SplitSeq(*rowNames, ",") {
			if !slices.Contains(strings.Split(allRows, ","), row) {
				return fmt.Errorf("there is no row %q: choose from %s", row, allRows)
			}
			chosen[row] = true
		}
		if err := check(*gap); err != nil {
			return err
		}
		out := table.New(2, "Work", "Contestant", "Median (range)", "Unit", "Target", "Met")
		for _, l := range measureRows(chosen, *gap) {
			out.Add(l.work, l.contestant, table.Range(l.values, l.decimals), l.unit, l.target.String(), l.target.Verdict(table.Median(l.values)))
		}
		fmt.Print(out)
		return nil
	}
}

// line is a figure of one contestant.
type line struct {
	work, contestant, unit string
	decimals               int
	values                 []float64    // one for each run
	target                 table.Target // for the median
}

func measureRows(chosen map[string]bool, gap time.Duration) []*line {
	var gaps []time.Duration
	if chosen["expired"] {
		gaps = append(gaps, 10*time.Minute)
	}
	if chosen["resume"] {
		gaps = append(gaps, gap)
	}
	lines := resumeLines(gaps)
	if chosen["typing"] {
		lines = append(lines, typingLines()...)
	}
	if chosen["handover"] {
		lines = append(lines, handoverLines()...)
	}
	if chosen["bulk"] {
		lines = append(lines, bulkLines()...)
	}
	if chosen["crowd"] {
		lines = append(lines, crowdLines()...)
	}
	return lines
}

func check(gap time.Duration) error {
	switch {
	case *runs < 1:
		return errors.New("there is nothing to measure: give -runs of 1 or more")
	case gap < time.Second:
		return errors.New("the receiver needs time to run dry: give a -gap of 1s or more")
	case os.Geteuid() != 0:
		return errors.New("no permission to make network namespaces: run as root")
	case patched.Patched():
		return errors.New("the rivals need stock gVisor: run make bench-roam")
	}
	_, err := os.Stat(*product)
	return err
}
