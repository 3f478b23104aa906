// Package demo shows what the three extensions gain, by running real stacks
// over an emulated path as stock gVisor, without the extensions and with them.
package demo

import (
	"fmt"
	"io"
	"strings"
	"text/tabwriter"

	"github.com/uto-stack/uto-stack/internal/lab"
)

const introduction = `A download between two real TCP stacks, over an emulated path in virtual time.
From the first column to the second is the gain of our loss recovery, and of BBR
in place of CUBIC. Only the step to the third is that of the extensions: UTO,
Eifel and LMDR, with a client that is told when its link returns or it has moved.
`

// Run measures each scenario in its three runs, and writes a table of the results.
func Run(w io.Writer) error {
	var text strings.Builder
	text.WriteString(introduction)
	for _, s := range []example{outage, spikes(), handover()} {
		results, err := s.compare()
		if err != nil {
			return err
		}
		fmt.Fprintf(&text, "\n%s\n", s.Summary)
		table := tabwriter.NewWriter(&text, labelWidth, 0, 2, ' ', 0)
		for _, v := range s.Runs() {
			fmt.Fprintf(table, "\t%s", v.Label)
		}
		for _, r := range s.rows {
			fmt.Fprintf(table, "\n  %s", r.label)
			for _, result := range results {
				fmt.Fprintf(table, "\t%s", r.show(result))
			}
		}
		fmt.Fprintln(table)
		if err := table.Flush(); err != nil {
			return err
		}
	}
	_, err := io.WriteString(w, text.String())
	return err
}

// labelWidth lines the tables up with each other.
const labelWidth = 24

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
	goodputRow   = row{"goodput", func(r result) string {
		return lab.Figure{Format: "%.1f Mbit/s", Value: &r.Goodput}.String()
	}}
	retransmitsRow = row{"retransmits", func(r result) string { return fmt.Sprint(r.retransmits) }}
	undoneRow      = row{"false alarms undone", func(r result) string { return fmt.Sprint(r.Sender.Eifel.Undos) }}
	resumeRow      = row{"first new byte after", func(r result) string {
		if !r.Resumed {
			return "never"
		}
		return fmt.Sprintf("%d ms", r.ResumedAfter.Milliseconds())
	}}
)
