package report

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/uto-stack/uto-stack/internal/lab"
)

// peakLimit is how far above the link's capacity a plot follows the goodput.
const peakLimit = 1.25

// histories returns the figures of a case over time.
func histories(c lab.Case) []figure {
	all := []figure{goodputFigure(c), flowsFigure(c), queueFigure(c)}
	// A flow of a few segments has no history worth a plot.
	const fewSegments = 4
	if slices.ContainsFunc(c.Runs, func(r lab.Variant) bool { return len(r.Series.Sent)+len(r.Series.Retransmits) > fewSegments }) {
		all = append(all, sequenceFigure(c))
		if c.Runs[0].RealTime == nil { // The wire does not show a sender's state.
			all = append(all, windowFigure(c), timerFigure(c))
		}
	}
	return all
}

func goodputFigure(c lab.Case) figure {
	ch := chart{
		title: "Goodput", unit: "Goodput", ofFirstFlow: true,
		caption: "The rate at which the receiving application reads.",
	}
	goodput := func(s lab.Series) []lab.Point { return s.Goodput }
	if c.Runs[0].Flows > 1 {
		ch.unit, ch.ofFirstFlow = "Total goodput", false
		ch.caption = "The rate at which the applications read, summed over the flows that send in the first flow's direction."
		goodput = func(s lab.Series) []lab.Point { return s.TotalGoodput }
	}
	ch.caption += " The link's capacity includes the headers. Goodput passes it for a moment when a retransmit releases the data that waited behind it." +
		" An arrow gives the height of the highest peak that is cut off."

	// Either would flatten the curve: such a peak, or a capacity far above the goodput.
	name, most, capacity := "capacity", highestOf(c, goodput), highestOf(c, func(s lab.Series) []lab.Point { return s.Capacity })
	for _, r := range c.Runs {
		capacity = max(capacity, usualHeight(goodput(r.Series))) // A policer's bucket lets more pass than its rate.
	}
	ch.ceiling = peakLimit * capacity
	if most > 0 && capacity > 20*most {
		u := rateUnit(capacity)
		name, ch.ceiling = fmt.Sprintf("capacity (cut off: up to %s %s)", number(capacity*u.factor, 3), u.name), peakLimit*most
	}
	ch.traces = func(r run) []namedTrace {
		return []namedTrace{{name, trace{r.Series.Capacity, filled, style{color: shade}}}, {"", trace{goodput(r.Series), averaged, r.style}}}
	}
	return ch.ofRates().figure(c)
}

// ofRates converts a chart in Mbit/s to the unit that suits its ceiling.
func (ch chart) ofRates() chart {
	u, inMbit := rateUnit(cmp.Or(ch.ceiling, 1)), ch.traces
	ch.unit, ch.ceiling = ch.unit+", "+u.name, ch.ceiling*u.factor
	ch.traces = func(r run) []namedTrace {
		traces := inMbit(r)
		for i := range traces {
			traces[i].points = scaled(traces[i].points, u.factor)
		}
		return traces
	}
	return ch
}

// usualHeight is the 90th percentile of a curve.
func usualHeight(points []lab.Point) float64 {
	if len(points) == 0 {
		return 0
	}
	sorted := slices.SortedFunc(slices.Values(points), func(a, b lab.Point) int { return cmp.Compare(a.Value, b.Value) })
	return sorted[len(sorted)*9/10].Value
}

func flowsFigure(c lab.Case) figure {
	if len(c.Runs[0].PerFlow) < 2 {
		return figure{}
	}
	// A flow in the other direction may have more than the capacity of this one.
	usual := highestOf(c, func(s lab.Series) []lab.Point { return s.Capacity })
	for _, r := range c.Runs {
		for _, f := range r.PerFlow {
			usual = max(usual, usualHeight(f.GoodputSeries))
		}
	}
	return chart{
		title: "Each flow's goodput", unit: "Goodput", caption: "Here the colours and dashes stand for flows. Peaks are cut off as above.",
		ceiling: peakLimit * usual,
		traces: func(r run) (traces []namedTrace) {
			for i, f := range r.PerFlow {
				traces = append(traces, namedTrace{f.Label, trace{f.GoodputSeries, averaged, flowStyle(i)}})
			}
			return traces
		},
	}.ofRates().figure(c)
}

func queueFigure(c lab.Case) figure {
	longest := highestOf(c, func(s lab.Series) []lab.Point { return s.QueueWait })
	if longest == 0 {
		return figure{}
	}
	unit := timeUnit(longest)
	return chart{
		title: "Wait in the queue", unit: "Wait in the queue, " + unit.name,
		caption: "The shortest and the longest wait in each thousandth of the run, of packets with data in the first flow's direction. Time spent in a stall does not count.",
		traces: func(r run) []namedTrace {
			return []namedTrace{{"", trace{scaled(r.Series.QueueWait, unit.factor), dotted, r.style}}}
		},
	}.figure(c)
}

func sequenceFigure(c lab.Case) figure {
	unit, perByte := "Offset, MB", 1e-6
	if highestOf(c, func(s lab.Series) []lab.Point { return s.Sent }) < 1e6 {
		unit, perByte = "Offset, kB", 1e-3
	}
	return chart{
		title: "Time-sequence", unit: unit, ofFirstFlow: true,
		caption: "Where in the stream each segment lies. The slope is the sending rate.",
		traces: func(r run) []namedTrace {
			return []namedTrace{
				{"retransmits", trace{scaled(r.Series.Retransmits, perByte), ticked, style{color: ink}}},
				{"new data", trace{scaled(r.Series.Sent, perByte), dotted, r.style}},
			}
		},
	}.figure(c)
}

func windowFigure(c lab.Case) figure {
	limit := 2 * highestOf(c, func(s lab.Series) []lab.Point { return s.Cwnd })
	return chart{
		title: "cwnd and ssthresh", unit: "Segments", ofFirstFlow: true,
		caption: "ssthresh is left out while it is unlimited, or above twice the largest cwnd.",
		traces: func(r run) []namedTrace {
			bounded := slices.DeleteFunc(slices.Clone(r.Series.Ssthresh), func(p lab.Point) bool { return p.Value > limit })
			return []namedTrace{{"ssthresh", trace{bounded, dotted, style{color: grey}}}, {"cwnd", trace{r.Series.Cwnd, held, r.style}}}
		},
	}.figure(c)
}

func timerFigure(c lab.Case) figure {
	return chart{
		title: "RTT and RTO", unit: "Seconds", logarithmic: true, ofFirstFlow: true,
		caption: "The smoothed round trip and the retransmission timeout, on a logarithmic scale.",
		traces: func(r run) []namedTrace {
			return []namedTrace{{"RTO", trace{positive(r.Series.RTO), held, style{color: grey}}}, {"RTT", trace{positive(r.Series.RTT), held, r.style}}}
		},
	}.figure(c)
}
