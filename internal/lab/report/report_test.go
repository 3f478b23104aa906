package report

import (
	"io"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/uto-stack/uto-stack/internal/lab"
)

func render(t *testing.T, write func(io.Writer, *lab.Report) error, r lab.Report) string {
	t.Helper()
	var text strings.Builder
	if err := write(&text, &r); err != nil {
		t.Fatal(err)
	}
	for _, wreck := range []string{"NaN", "Inf"} {
		if strings.Contains(text.String(), wreck) {
			t.Errorf("the output holds %s", wreck)
		}
	}
	return text.String()
}

// sawtooth is a case of 10 s, whose series all have n points.
func sawtooth(n int) lab.Case {
	points := make([]lab.Point, n)
	for i := range points {
		points[i] = lab.Point{At: 10 * float64(i) / float64(n), Value: float64(i % (n / 5))}
	}
	o := lab.Outcome{Series: lab.Series{Sent: points, Cwnd: points, Ssthresh: points, RTT: points, RTO: points, Goodput: points}}
	return lab.Case{Duration: 10, Off: o, On: o}
}

func TestUsersTextStaysText(t *testing.T) {
	const text = `</text><script>alert("x")</script>`
	page := render(t, Write, lab.Report{Scenario: text, Summary: text, Sweep: text, Cases: []lab.Case{{Value: text}}})
	if strings.Contains(page, "<script") || !strings.Contains(page, "&lt;script") {
		t.Errorf("the text is not escaped:\n%s", page)
	}
}

func TestEmptySeriesStillGetTheirPlots(t *testing.T) {
	if n := strings.Count(render(t, Write, lab.Report{Cases: []lab.Case{{}}}), "<svg"); n != 4 {
		t.Errorf("%d plots, want 4", n)
	}
}

func TestPanelsShareAnAxisThatIgnoresUnboundedSsthresh(t *testing.T) {
	var c lab.Case
	c.Off.Series.Cwnd = []lab.Point{{Value: 10}}
	c.On.Series.Cwnd = []lab.Point{{Value: 100}}
	c.On.Series.Ssthresh = []lab.Point{{Value: math.MaxInt64}}
	for _, p := range windowFigure(c).panels {
		if p.Y.Max < 100 || p.Y.Max > 200 {
			t.Errorf("%s reaches %v, want a little over 100", p.Title.Text, p.Y.Max)
		}
	}
}

func TestEveryKindOfMarkIsDrawn(t *testing.T) {
	for kind, hue := range map[lab.MarkKind]string{lab.MarkMove: "#282828", lab.MarkTimeout: "#D55E00", lab.MarkUndo: "#009E73"} {
		count := func(marks ...lab.Mark) int {
			c := sawtooth(10)
			c.On.Series.Marks = marks
			return strings.Count(render(t, WriteGoodput, lab.Report{Cases: []lab.Case{c}}), hue)
		}
		first, second := lab.Mark{At: 2, Kind: kind}, lab.Mark{At: 7, Kind: kind}
		if more := count(first, second) - count(first); more != 1 {
			t.Errorf("a second %s adds %d glyphs, want 1", kind, more)
		}
	}
}

func TestALongSweepStaysSmall(t *testing.T) {
	page := render(t, Write, lab.Report{Sweep: "loss", Cases: slices.Repeat([]lab.Case{sawtooth(4000)}, 50)})
	if rows := strings.Count(page, "<tbody>"); rows != 50 || len(page) > 2<<20 {
		t.Errorf("%d cases in %d bytes, want 50 in under 2 MiB", rows, len(page))
	}
}

func TestTheTableHasOnlyColumnsWithFigures(t *testing.T) {
	got := summarize([]lab.Case{{On: lab.Outcome{Fairness: new(0.5)}}})
	i := slices.Index(got.Headings, "Fairness")
	if i < 0 || got.Rows[0].Off[i] != absent || got.Rows[0].On[i] != "0.50" || slices.Contains(got.Headings, "Flows timed out") {
		t.Errorf("got %+v", got)
	}
}
