package lab

import (
	"encoding/json"
	"fmt"
	"io"
	"strings"
	"text/tabwriter"
	"unicode"
)

// WriteText writes a table for each case, with a column for each run.
func WriteText(w io.Writer, r *Report) error {
	table := tabwriter.NewWriter(w, 0, 0, 3, ' ', 0)
	// The writer keeps its first error for the end.
	line := func(cells ...string) {
		for i, cell := range cells {
			cells[i] = printable(cell)
		}
		fmt.Fprintln(table, strings.Join(cells, "\t"))
	}
	title := strings.TrimSuffix(r.Scenario+": "+r.Summary, ": ")
	if r.Seeds > 1 {
		line(fmt.Sprintf("%s (seeds %d to %d)", title, r.Seed, r.Seed+uint64(r.Seeds-1)))
		line(r.Method())
	} else {
		line(fmt.Sprintf("%s (seed %d)", title, r.Seed))
	}
	for _, c := range r.Cases {
		head, networks := []string{r.Setting(c, "=")}, []string{"  in the capture"}
		for _, v := range c.Runs {
			head, networks = append(head, v.Label), append(networks, v.Network)
		}
		line()
		line(head...)
		for _, row := range c.Rows() {
			cells := []string{"  " + row[0].Label}
			for _, f := range row {
				cells = append(cells, f.String())
			}
			line(cells...)
		}
		if c.Runs[0].Network != "" {
			line(networks...)
		}
		if note := c.Note(); note != "" {
			line(note)
		}
	}
	return table.Flush()
}

// printable replaces what a terminal would obey in a user's text.
func printable(text string) string {
	return strings.Map(func(r rune) rune {
		if unicode.In(r, unicode.Cc, unicode.Bidi_Control) {
			return unicode.ReplacementChar
		}
		return r
	}, text)
}

// WriteJSON writes the report as one line.
func WriteJSON(w io.Writer, r *Report) error { return json.NewEncoder(w).Encode(r) }
