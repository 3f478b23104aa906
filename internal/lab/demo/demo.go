// Package demo shows what the three extensions gain, by running real stacks
// over an emulated path with the extensions off and then on.
package demo

import (
	"fmt"
	"io"
	"strings"
	"text/tabwriter"
)

// Run measures each scenario both ways, and writes a table of the results.
func Run(w io.Writer) error {
	var text strings.Builder
	text.WriteString("A download between two real TCP stacks, over an emulated path in virtual time.\n")
	for _, s := range []exhibit{outage, spikes(), handover()} {
		plain, extended, err := s.compare()
		if err != nil {
			return err
		}
		fmt.Fprintf(&text, "\n%s\n", s.Summary)
		table := tabwriter.NewWriter(&text, labelWidth, 0, 2, ' ', 0)
		fmt.Fprintln(table, "\tplain\textended")
		for _, r := range s.rows {
			fmt.Fprintf(table, "  %s\t%s\t%s\n", r.label, r.show(plain), r.show(extended))
		}
		if err := table.Flush(); err != nil {
			return err
		}
	}
	_, err := io.WriteString(w, text.String())
	return err
}

// labelWidth lines the tables up with each other.
const labelWidth = 26

// row is one line of a table.
type row struct {
	label string
	show  func(result) string
}

var (
	outcomeRow = row{"outcome", func(r result) string {
		switch {
		case r.Complete:
			return "complete"
		case r.TimedOut:
			return fmt.Sprintf("timed out after %.0f min", r.gaveUpAfter.Minutes())
		}
		return "incomplete"
	}}
	deliveredRow = row{"delivered", func(r result) string { return fmt.Sprintf("%.2f MB", float64(r.Delivered)/1e6) }}
	goodputRow   = row{"goodput", func(r result) string { return fmt.Sprintf("%.1f Mbit/s", r.Goodput) }}
	resentRow    = row{"segments resent", func(r result) string { return fmt.Sprint(r.resent) }}
	undoneRow    = row{"false alarms undone", func(r result) string { return fmt.Sprint(r.Sender.Eifel.Undos) }}
	resumeRow    = row{"first new byte after", func(r result) string {
		if !r.Resumed {
			return "never"
		}
		return fmt.Sprintf("%d ms", r.ResumedAfter.Milliseconds())
	}}
)
