package main

import (
	"fmt"
	"strings"

	"github.com/uto-stack/uto-stack/internal/checks/race"
)

// target is a bound on the median of one of the judged sender's figures.
type target struct {
	figure figure
	upper  bool
	// bound is the limit itself, or a factor on the figure of a rival.
	bound float64
	rival rival
	// everyRun applies a lower bound to the lowest run, in place of the median.
	everyRun bool
}

// rival is the highest median among some of Linux's congestion controls.
type rival struct {
	name string
	ccs  []string
}

func atLeast(f figure, bound float64) target { return target{figure: f, bound: bound} }
func atMost(f figure, bound float64) target  { return target{figure: f, bound: bound, upper: true} }

func timesBest(factor float64) target {
	return target{figure: goodput, bound: factor, rival: rival{"best", []string{"cubic", "bbr"}}}
}

func (t target) inEveryRun() target {
	t.everyRun = true
	return t
}

var waitOfBBR = target{figure: medianWait, upper: true, bound: 1, rival: rival{"linux-bbr", []string{"bbr"}}}

func (t target) String() string {
	sign := "≥"
	if t.upper {
		sign = "≤"
	}
	text := fmt.Sprintf("%s %s %v", t.figure.name, sign, t.bound)
	if t.rival.name != "" {
		text += " × " + t.rival.name
	}
	if t.everyRun {
		text += " in every run"
	}
	return text
}

// limit returns the bound on a row, unless a rival that it needs did not run.
func (t target) limit(r row, lines []line) (limit float64, known bool) {
	if t.rival.name == "" {
		return t.bound, true
	}
	for _, cc := range t.rival.ccs {
		results := linuxResults(lines, r, cc)
		if results == nil {
			return 0, false
		}
		limit = max(limit, t.bound*t.figure.median(results))
	}
	return limit, true
}

func linuxResults(lines []line, r row, cc string) []race.Result {
	for _, l := range lines {
		if l.row.Name == r.Name && l.sender.linux && l.sender.cc == cc {
			return l.results
		}
	}
	return nil
}

func (t target) value(results []race.Result) float64 {
	if t.everyRun {
		return t.figure.sorted(results)[0]
	}
	return t.figure.median(results)
}

// verdicts says in Markdown which targets the judged sender meets, if it ran.
func verdicts(lines []line) string {
	var (
		body       strings.Builder
		met, total int
	)
	for _, l := range lines {
		if l.sender.name != judged {
			continue
		}
		for _, t := range l.row.targets {
			value := t.value(l.results)
			limit, known := t.limit(l.row, lines)
			shown, verdict := t.figure.format(limit), "**no**"
			switch {
			case !known:
				shown, verdict = "", "unknown: a rival did not run"
			case t.upper && value <= limit, !t.upper && value >= limit:
				verdict = "yes"
				met++
			}
			total++
			fmt.Fprintf(&body, "| %s | %s | %s | %s | %s |\n", l.row, t, shown, t.figure.format(value), verdict)
		}
	}
	if total == 0 {
		return ""
	}
	return fmt.Sprintf("\n| Row | Target | Limit | `%s` | Met |\n|---|---|--:|--:|---|\n%s\n`%[1]s` meets %[3]d of %d targets.\n",
		judged, body.String(), met, total)
}
