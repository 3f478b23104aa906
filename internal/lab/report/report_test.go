package report

import (
	"encoding/base64"
	"encoding/xml"
	"errors"
	"fmt"
	"html"
	"io"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/uto-stack/uto-stack/internal/lab"
	"github.com/uto-stack/uto-stack/internal/lab/scenario"
)

var savedFile = regexp.MustCompile(`href="data:image/svg[^,]*,([^"]*)"`)

// render returns the output without the files that it offers to save.
func render(t *testing.T, write func(io.Writer, *lab.Report) error, r lab.Report) string {
	t.Helper()
	text := savedFile.ReplaceAllString(renderWhole(t, write, r), "")
	for _, wreck := range []string{"NaN", "Inf"} {
		if strings.Contains(text, wreck) {
			t.Errorf("the output holds %s", wreck)
		}
	}
	return text
}

func renderWhole(t *testing.T, write func(io.Writer, *lab.Report) error, r lab.Report) string {
	t.Helper()
	var text strings.Builder
	if err := write(&text, &r); err != nil {
		t.Fatal(err)
	}
	return text.String()
}

func one(c lab.Case) lab.Report { return lab.Report{Seed: 1, Seeds: 1, Cases: []lab.Case{c}} }

// standard is a case of 10 s, whose three runs have the same outcome.
func standard(o lab.Outcome) lab.Case {
	c := lab.Case{Duration: 10}
	for _, v := range (scenario.Scenario{}).Runs() {
		c.Runs = append(c.Runs, lab.Variant{Name: v.Name, Label: v.Label, Outcome: o})
	}
	return c
}

// sawtooth is an outcome whose series have n points, or 100 if they are of intervals.
func sawtooth(n int) lab.Outcome {
	series := func(n int) []lab.Point {
		points := make([]lab.Point, n)
		for i := range points {
			points[i] = lab.Point{At: 10 * float64(i) / float64(n), Value: float64(i % (n / 5))}
		}
		return points
	}
	fine, coarse := series(n), series(100)
	return lab.Outcome{
		Goodput: 5, Retransmits: 7, Flows: 1, QueueWait: &lab.Percentiles{P50: 0.01, P95: 0.02, P99: 0.03, Max: 0.04},
		Series: lab.Series{
			Sent: fine, Cwnd: fine, Ssthresh: fine, RTT: fine, RTO: fine, QueueWait: fine,
			Goodput: coarse, TotalGoodput: coarse, Capacity: coarse,
		},
	}
}

func withFlows(o lab.Outcome, n int) lab.Outcome {
	o.Flows, o.Completion = n, &lab.Percentiles{P50: 1, P95: 2, P99: 3, Max: 4}
	for i := range n {
		f := lab.FlowOutcome{Label: fmt.Sprint("flow ", i+1), Goodput: float64(i), CompletedAfter: new(float64(i+1) / 1000)}
		if n <= 8 {
			f.GoodputSeries = o.Series.Goodput
		}
		o.PerFlow = append(o.PerFlow, f)
	}
	return o
}

func sweepOf(c lab.Case, values ...string) lab.Report {
	r := lab.Report{Sweep: "key"}
	for _, c.Value = range values {
		r.Cases = append(r.Cases, c)
		r.Cases[len(r.Cases)-1].Runs = slices.Clone(c.Runs)
	}
	return r
}

func headings(page string) (all []string) {
	for _, m := range regexp.MustCompile(`<h3>(.*?)</h3>`).FindAllStringSubmatch(page, -1) {
		all = append(all, html.UnescapeString(m[1]))
	}
	return all
}

func TestUsersTextStaysText(t *testing.T) {
	const text = "</text><script>alert(\"x\")\x01</script>"
	c := standard(withFlows(sawtooth(10), 2))
	c.Runs[0].Label, c.Runs[0].PerFlow[0].Label = text, text
	r := sweepOf(c, text, "other")
	r.Scenario, r.Summary, r.Sweep = text, text, text
	page := renderWhole(t, Write, r)
	if strings.Contains(page, "<script") || !strings.Contains(page, "&lt;script") {
		t.Error("the text is not escaped")
	}
	files := savedFile.FindAllStringSubmatch(page, -1)
	if len(files) != strings.Count(page, `role="img"`) {
		t.Errorf("only %d plots can be saved", len(files))
	}
	for _, m := range files {
		file, err := base64.StdEncoding.DecodeString(html.UnescapeString(m[1]))
		err = errors.Join(err, xml.Unmarshal(file, new(struct{})))
		if err != nil || strings.Contains(string(file), "<script") {
			t.Fatalf("a saved plot is not a harmless SVG file: %v", err)
		}
	}
}

func TestPlotsThatSayNothingAreLeftOut(t *testing.T) {
	first := []string{"Time-sequence of the first flow", "cwnd and ssthresh of the first flow", "RTT and RTO of the first flow"}
	for _, c := range []struct {
		outcome lab.Outcome
		want    []string
	}{
		{lab.Outcome{}, nil},
		{lab.Outcome{Series: lab.Series{Sent: make([]lab.Point, 2)}}, nil},
		{sawtooth(10), []string{"The runs compared", "Distributions", "Goodput", "Wait in the queue", "Time-sequence", "cwnd and ssthresh", "RTT and RTO"}},
		{withFlows(sawtooth(10), 2), append([]string{"The runs compared", "Distributions", "Goodput", "Each flow's goodput", "Wait in the queue"}, first...)},
		{withFlows(sawtooth(10), 9), append([]string{"The runs compared", "Distributions", "Goodput", "Wait in the queue"}, first...)},
	} {
		if got := headings(render(t, Write, one(standard(c.outcome)))); !slices.Equal(got, c.want) {
			t.Errorf("%d flows: got %q, want %q", c.outcome.Flows, got, c.want)
		}
	}
}

func TestADozenRunsDifferWithoutColour(t *testing.T) {
	c := standard(lab.Outcome{})
	stock := runsOf(c)[0].style
	c.Runs = append(make([]lab.Variant, 11), c.Runs[0])
	looks := map[string]bool{}
	runs := runsOf(c)
	for _, r := range runs {
		looks[fmt.Sprint("colour", r.color)], looks[fmt.Sprint("dashes", r.dashes)], looks[fmt.Sprint("glyph", r.glyph)] = true, true, true
	}
	if len(looks) != 3*12 || runs[11].color != stock.color {
		t.Errorf("%d colours, dashes and glyphs, want 36; stock is %v, want %v", len(looks), runs[11].color, stock.color)
	}
}

func TestLongLabelsStayInsideTheirPlots(t *testing.T) {
	c := standard(withFlows(sawtooth(10), 2))
	c.Runs[0].Label, c.Runs[1].Label = strings.Repeat("W", 40), strings.Repeat("幅", 40)
	c.Runs[0].PerFlow[0].Label = strings.Repeat("long name ", 500)
	// Upright text has a coordinate system of its own.
	page := regexp.MustCompile(`(?s)<g transform="rotate.*?</g>`).ReplaceAllString(render(t, Write, one(c)), "")
	texts := regexp.MustCompile(`<text x="([^"]*)"[^>]*textLength="([^"]*)"[^>]*>([^<]*)`).FindAllStringSubmatch(page, -1)
	if len(texts) == 0 || len(texts) != strings.Count(page, "<text") {
		t.Fatalf("only %d texts have a width", len(texts))
	}
	for _, m := range texts {
		left, _ := strconv.ParseFloat(m[1], 64)
		width, _ := strconv.ParseFloat(m[2], 64)
		if left < 0 || left+width > panelWidth.Points() {
			t.Errorf("%q runs from %v to %v", m[3], left, left+width)
		}
	}
}

func TestSeedsGiveMediansAndIntervals(t *testing.T) {
	c := standard(sawtooth(10))
	c.Runs[0].Estimates = map[string]lab.Estimate{
		"goodput_mbit":    {Median: new(6.0), Low: new(4.0), High: new(90.0)},
		"resumed_after_s": {Median: new(1.0), Low: new(0.5), Missing: 1},
	}
	page := render(t, Write, lab.Report{Seed: 3, Seeds: 6, Cases: []lab.Case{c}})
	for _, want := range []string{"6.00 Mbit/s <small>[4.00, 90.00]", "[0.500, never]", "seeds 3 to 8", ">stock gVisor (seed\u00a03)</text>"} {
		if !strings.Contains(page, want) {
			t.Errorf("the page lacks %q", want)
		}
	}
	if reach := barsFigure(c).panels[0].X.Max; reach < 90 {
		t.Errorf("the axis ends at %v, within the interval", reach)
	}
	const errorBar = `stroke:#282828"`
	if got := strings.Count(page, errorBar); got != 3+2 {
		t.Errorf("%d strokes of error bars, want two bars and three caps", got)
	}
}

func TestSweptValuesGetTheirAxis(t *testing.T) {
	for values, want := range map[string]string{
		"0%,1%,2.5%":          "[0 1 2.5] %",
		"0,20ms,500ms,2s":     "[0 20 500 2000] ms",
		"30s,1m30s,45s":       "[30 90 45] s",
		"500kbit,5Mbit,1Gbps": "[0.5 5 1000] Mbit",
		"64KiB,128KiB,1MiB":   "[64 128 1024] KiB",
		"10p,100p":            "[10 100] p",
		"1,10":                "[1 10] ",
		"100p,100ms":          "",
		"1MB,1Mbit":           "",
		"bbr,cubic":           "",
		"1s,1000ms":           "",
	} {
		var got string
		if numbers, unit, ok := onOneScale(strings.Split(values, ",")); ok {
			got = fmt.Sprint(numbers, " ", unit)
		}
		if got != want {
			t.Errorf("%s: got %q, want %q", values, got, want)
		}
	}
}

func TestASweepIsPlottedAgainstItsValues(t *testing.T) {
	for _, c := range []struct {
		values []string
		// middle is the value that lies half way along the axis.
		middle float64
	}{
		{[]string{"10ms", "0ms", "2ms"}, 5},
		{[]string{"0.01%", "1%", "100%"}, 1},
		{[]string{"reno", "cubic", "bbr"}, 1},
	} {
		r := sweepOf(standard(withFlows(sawtooth(10), 2)), c.values...)
		panels := sweepFigure(&r).panels
		if got := panels[0].X.Norm(c.middle); len(panels) != 4 || math.Abs(got-0.5) > 1e-9 {
			t.Errorf("%v: %d panels, with %v at %v of the axis; want 4, and the middle", c.values, len(panels), c.middle, got)
		}
	}
}

func TestASweepShowsWhereNoFlowCompleted(t *testing.T) {
	r := sweepOf(standard(withFlows(sawtooth(10), 2)), "1%", "2%")
	const never = ">never</text>"
	before := strings.Contains(render(t, Write, r), never)
	r.Cases[1].Runs[0].Completion = nil
	if after := strings.Contains(render(t, Write, r), never); before || !after {
		t.Errorf("the axis says never: %v if all complete, %v if one does not", before, after)
	}
}

func TestPanelsShareAnAxisThatIgnoresUnboundedSsthresh(t *testing.T) {
	c := standard(lab.Outcome{})
	c.Runs[0].Series.Cwnd = []lab.Point{{Value: 10}}
	c.Runs[2].Series.Cwnd = []lab.Point{{Value: 100}}
	c.Runs[2].Series.Ssthresh = []lab.Point{{Value: math.MaxInt64}}
	for _, p := range windowFigure(c).panels {
		if p.Y.Max < 100 || p.Y.Max > 200 {
			t.Errorf("%s reaches %v, want a little over 100", p.title, p.Y.Max)
		}
	}
}

func TestGoodputThatLastsAboveTheCapacityIsNotCutOff(t *testing.T) {
	c := standard(lab.Outcome{Flows: 1, Series: lab.Series{
		Capacity: []lab.Point{{At: 10, Value: 10}}, Goodput: slices.Repeat([]lab.Point{{At: 1, Value: 90}, {At: 10, Value: 9}}, 50),
	}})
	if reach := goodputFigure(c).panels[0].Y.Max; reach < 90 {
		t.Errorf("the axis reaches %v", reach)
	}
}

func TestGoodputOfAllFlowsIsDrawnOverTheCapacity(t *testing.T) {
	c := standard(lab.Outcome{Flows: 2, Series: lab.Series{
		Goodput: []lab.Point{{At: 10, Value: 4}}, Capacity: []lab.Point{{At: 10, Value: 10}},
		TotalGoodput: append(slices.Repeat([]lab.Point{{At: 5, Value: 9}}, 99), lab.Point{At: 10, Value: 123}),
	}})
	svg := render(t, WriteGoodput, one(c))
	if reach := goodputFigure(c).panels[0].Y.Max; reach < 10 || reach > 20 || !strings.Contains(svg, ">↑123<") || !strings.Contains(svg, ">capacity<") {
		t.Errorf("want the capacity, and the peak's height over an axis that fits the capacity; it reaches %v", reach)
	}
}

func TestEveryKindOfMarkIsDrawn(t *testing.T) {
	for _, kind := range []lab.MarkKind{lab.MarkMove, lab.MarkTimeout, lab.MarkUndo} {
		count := func(marks ...lab.Mark) int {
			c := standard(sawtooth(10))
			c.Runs[2].Series.Marks = marks
			return strings.Count(render(t, WriteGoodput, one(c)), "stroke:#282828")
		}
		first, second := lab.Mark{At: 2, Kind: kind}, lab.Mark{At: 7, Kind: kind}
		if more := count(first, second) - count(first); more != 1 {
			t.Errorf("a second %s adds %d glyphs, want 1", kind, more)
		}
	}
}

func TestLargeExperimentsGiveSmallPages(t *testing.T) {
	page := renderWhole(t, Write, sweepOf(standard(sawtooth(2000)), slices.Repeat([]string{"1%", "2%"}, 25)...))
	if tables := strings.Count(page, "<table>"); tables != 1+50 || len(page) > 4<<20 {
		t.Errorf("a long sweep has %d tables in %d bytes, want 51 in under 4 MiB", tables, len(page))
	}
	size := func(flows int) int { return len(renderWhole(t, Write, one(standard(withFlows(sawtooth(10), flows))))) }
	if more := size(10_000) - size(10); more > 200<<10 {
		t.Errorf("10,000 flows add %d bytes, want under 200 KiB", more)
	}
}

func TestTheTableHasOnlyRowsWithFigures(t *testing.T) {
	c := standard(lab.Outcome{})
	c.Runs[2].Fairness = new(0.5)
	rows := map[string][]cell{}
	for _, r := range caseTable(c).Rows {
		rows[r.Label] = r.Cells
	}
	if !slices.Equal(rows["fairness"], []cell{{Value: "-"}, {Value: "-"}, {Value: "0.50"}}) || rows["responses"] != nil {
		t.Errorf("got %v", rows)
	}
}

func TestAReportWithoutRunsIsRefused(t *testing.T) {
	for _, write := range []func(io.Writer, *lab.Report) error{Write, WriteGoodput} {
		if err := write(io.Discard, &lab.Report{Cases: []lab.Case{{}}}); !errors.Is(err, errNoRuns) {
			t.Errorf("got %v", err)
		}
	}
}
