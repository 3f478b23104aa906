package lab

import (
	"flag"
	"fmt"
	"io"
	"os"
	"strings"
	"testing"
	"text/tabwriter"
	"time"

	"github.com/aymanbagabas/go-udiff"

	"github.com/uto-stack/uto-stack/internal/lab/scenario"
)

var update = flag.Bool("update", false, "rewrite testdata/results.txt")

// TestResults holds every built-in scenario to a committed table, so that any
// change of behaviour shows in review.
func TestResults(t *testing.T) {
	t.Parallel()
	const file = "testdata/results.txt"
	names := scenario.Names()
	rows := make([]strings.Builder, len(names))
	played := t.Run("play", func(t *testing.T) {
		for i, name := range names {
			t.Run(name, func(t *testing.T) {
				t.Parallel()
				writeRows(t, &rows[i], name)
			})
		}
	})
	if !played {
		return
	}
	var table strings.Builder
	w := tabwriter.NewWriter(&table, 0, 0, 2, ' ', 0)
	fmt.Fprintln(w, "scenario\trole\tseed\tMbit/s\tdelivered\tresent\tdropped\ttimeouts\tundos\tresumed after\tlast cwnd\tlast RTO")
	for i := range rows {
		fmt.Fprint(w, rows[i].String())
	}
	if err := w.Flush(); err != nil {
		t.Fatal(err)
	}
	if *update {
		if err := os.WriteFile(file, []byte(table.String()), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	want, err := os.ReadFile(file)
	if err != nil {
		t.Fatal(err)
	}
	if diff := udiff.Unified(file, "measured", strings.ReplaceAll(string(want), "\r\n", "\n"), table.String()); diff != "" {
		t.Errorf("the behaviour has changed. If that is meant, run with -update.\n%s", diff)
	}
}

func writeRows(t *testing.T, w io.Writer, name string) {
	s := named(t, name)
	if name == "lmdr-example" {
		// The rest is a steady flow on the fast path, which takes long to simulate.
		s.Duration, s.Measured.To = 15*sec, 15*sec
	}
	for _, row := range []struct {
		role string
		seed uint64
	}{{"sender", 0}, {"sender", 1}, {"plain-peer", 1}, {"receiver", 1}} {
		fmt.Fprintf(w, "%s\t%s\t%d\t", name, row.role, row.seed)
		writeResult(w, playSeed(t, roles(s)[row.role], row.seed))
	}
}

// writeResult sums the flows' counts, and takes the longest of their times.
func writeResult(w io.Writer, r Result) {
	var (
		delivered    int64
		timeouts     uint64
		undos, cwnd  int
		resumed, rto time.Duration
	)
	for _, f := range r.Flows {
		delivered += f.Delivered
		timeouts += f.Sender.Timeouts
		undos += f.Sender.Eifel.Undos
		cwnd += f.Sender.Cwnd
		resumed, rto = max(resumed, f.ResumedAfter), max(rto, f.Sender.RTO)
	}
	fmt.Fprintf(w, "%.6f\t%d\t%d\t%d\t%d\t%d\t%v\t%d\t%v\n", r.Goodput, delivered, r.Resent, r.Dropped, timeouts, undos, resumed, cwnd, rto)
}
