package main

import (
	"fmt"
	"slices"

	"github.com/uto-stack/uto-stack/internal/checks/bench/table"
	"github.com/uto-stack/uto-stack/internal/checks/race"
)

// target is a bound on the median of one of the judged sender's figures.
type target struct {
	figure figure
	// Target has the limit itself, or a factor on the figure of a rival.
	table.Target
	rival rival
	// everyRun applies a lower bound to the lowest run, in place of the median.
	everyRun bool
}

// rival is the highest median among some of Linux's congestion controls.
// Without any, it is the sender of that name.
type rival struct {
	name string
	ccs  []string
}

func atLeast(f figure, bound float64) target { return target{figure: f, Target: table.AtLeast(bound)} }
func atMost(f figure, bound float64) target  { return target{figure: f, Target: table.AtMost(bound)} }

func timesBest(factor float64) target {
	return target{figure: goodput, Target: table.AtLeast(factor), rival: rival{"best", []string{"cubic", "bbr"}}}
}

func (t target) inEveryRun() target {
	t.everyRun = true
	return t
}

var waitOfBBR = target{figure: medianWait, Target: table.AtMost(1), rival: rival{"linux-bbr", []string{"bbr"}}}

// times returns the target as a factor on the figure of one sender.
func (t target) times(sender string) target {
	t.rival = rival{name: sender}
	return t
}

func (t target) String() string {
	text := t.figure.name + " " + t.Target.String()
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
		return t.Limit, true
	}
	if t.rival.ccs == nil {
		results := resultsOf(lines, r.Name, t.rival.name)
		return t.Limit * t.figure.median(results), results != nil
	}
	for _, cc := range t.rival.ccs {
		results := linuxResults(lines, r, cc)
		if results == nil {
			return 0, false
		}
		limit = max(limit, t.Limit*t.figure.median(results))
	}
	return limit, true
}

func resultsOf(lines []line, row, sender string) []race.Result {
	for _, l := range lines {
		if l.row.Name == row && l.sender.name == sender {
			return l.results
		}
	}
	return nil
}

func linuxResults(lines []line, r row, cc string) []race.Result {
	for _, l := range lines {
		if l.row.Name == r.pathName() && l.sender.linux && l.sender.cc == cc {
			return l.results
		}
	}
	return nil
}

func (t target) value(results []race.Result) float64 {
	if t.everyRun {
		return slices.Min(t.figure.values(results))
	}
	return t.figure.median(results)
}

// verdicts says in Markdown which targets the judged sender meets, if it ran.
func verdicts(lines []line) string {
	var met, total int
	out := table.New(2, "Row", "Target", "Limit", "`"+judged+"`", "Met")
	for _, l := range lines {
		if l.sender.name != judged {
			continue
		}
		for _, t := range l.row.targets {
			value, bound := t.value(l.results), t.Target
			shown, verdict := "", "unknown: a rival did not run"
			if limit, known := t.limit(l.row, lines); known {
				bound.Limit = limit
				shown, verdict = table.Format(limit, t.figure.decimals), bound.Verdict(value)
				if bound.Met(value) {
					met++
				}
			}
			total++
			out.Add(l.row.Name, t.String(), shown, table.Format(value, t.figure.decimals), verdict)
		}
	}
	if total == 0 {
		return ""
	}
	return fmt.Sprintf("%v`%s` meets %d of %d targets.\n\n", out, judged, met, total)
}
