package picture

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// senders are the table's names for Linux's two and for ours.
var senders = [...]string{"linux-cubic", "linux-bbr", "full"}

const cubic, bbr, ours = 0, 1, 2

// tieMargin is about how far a sender's median moves from one benchmark to the next.
const tieMargin = 0.02

// row holds the medians of one path, by sender.
type row struct {
	name          string
	goodput, wait [len(senders)]float64
	lines         int
}

// ratio compares our goodput with the better of Linux's. It is infinite if Linux delivered nothing.
func (r row) ratio() float64 { return r.goodput[ours] / max(r.goodput[cubic], r.goodput[bbr]) }

func (r row) verdict() string {
	switch ratio := r.ratio(); {
	case ratio > 1+tieMargin:
		return "We win"
	case ratio < 1-tieMargin:
		return "We lose"
	}
	return "We tie"
}

// readRows returns the rows that all three senders ran, best first. It leaves out
// the shared paths, where more goodput is taken from another flow and is no win.
func readRows(markdown string) ([]row, error) {
	var rows []row
	for _, cells := range readTable(markdown) {
		sender := slices.Index(senders[:], cells["Sender"])
		if sender < 0 || cells["Share, %"] != "" {
			continue
		}
		if len(rows) == 0 || rows[len(rows)-1].name != cells["Row"] {
			rows = append(rows, row{name: cells["Row"]})
		}
		r := &rows[len(rows)-1]
		for heading, into := range map[string]*float64{"Goodput, Mbit/s": &r.goodput[sender], "Wait, ms": &r.wait[sender]} {
			median, _, _ := strings.Cut(cells[heading], " ")
			value, err := strconv.ParseFloat(median, 64)
			if err != nil {
				return nil, fmt.Errorf("row %s has no number under %q: give the table as make bench-paths prints it", r.name, heading)
			}
			*into = value
		}
		r.lines++
	}
	rows = slices.DeleteFunc(rows, func(r row) bool { return r.lines != len(senders) })
	if len(rows) == 0 {
		return nil, errors.New("no row has linux-cubic, linux-bbr and full: pipe in what make bench-paths prints")
	}
	slices.SortStableFunc(rows, func(a, b row) int { return cmp.Compare(b.ratio(), a.ratio()) })
	return rows, nil
}

// readTable returns the lines of all tables, as cells by their headings.
func readTable(markdown string) (lines []map[string]string) {
	var headings []string
	for line := range strings.Lines(markdown) {
		cells := strings.Split(line, "|")
		switch {
		case !strings.HasPrefix(line, "|"):
			headings = nil
		case headings == nil:
			headings = cells
		case len(cells) == len(headings):
			named := map[string]string{}
			for i, cell := range cells {
				named[strings.TrimSpace(headings[i])] = strings.TrimSpace(cell)
			}
			lines = append(lines, named)
		}
	}
	return lines
}
