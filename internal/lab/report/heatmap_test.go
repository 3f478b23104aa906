package report

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/uto-stack/uto-stack/internal/lab"
)

func TestHeatMapPutsEachFigureAtItsTwoValues(t *testing.T) {
	r := lab.Report{Sweep: "across", Sweep2: "<up>"}
	for i := range 6 {
		c := standard(lab.Outcome{Goodput: float64(101+i) / 1000})
		c.Value, c.Value2 = fmt.Sprint("x", i/3), fmt.Sprint("y", i%3)
		r.Cases = append(r.Cases, c)
	}
	page := render(t, Write, r)
	_, plot, _ := strings.Cut(page, `aria-label="Goodput: Goodput (kbit/s): stock gVisor"`)
	place := func(text string) (x, y float64) {
		parts := regexp.MustCompile(`<text x="([^"]*)" y="([^"]*)"[^>]*>` + text + `<`).FindStringSubmatch(plot)
		if parts == nil {
			t.Fatalf("the map lacks %s", text)
		}
		x, _ = strconv.ParseFloat(parts[1], 64)
		y, _ = strconv.ParseFloat(parts[2], 64)
		return x, y
	}
	for i, c := range r.Cases {
		x, y := place(fmt.Sprint(101 + i))
		column, _ := place(c.Value)
		_, row := place(c.Value2)
		if max(x-column, column-x, y-row, row-y) > 8 {
			t.Errorf("case %d is at %v, %v, and its values at %v, %v", i, x, y, column, row)
		}
	}
	if strings.Contains(page, "<up>") || !strings.Contains(page, "across = x1, &lt;up&gt; = y2") {
		t.Error("a case lacks its values, as text")
	}
}

func TestEachClassHasAPlot(t *testing.T) {
	o := withFlows(sawtooth(100), 9)
	o.Classes = []lab.Class{{Name: "web", Flows: 9, Completed: 9, Completion: o.Completion}}
	page := render(t, Write, one(standard(o)))
	for _, want := range []string{"Completion time by class: web", "web: completion time, 95th percentile", "web: flows"} {
		if !strings.Contains(page, want) {
			t.Errorf("the page lacks %q", want)
		}
	}
}
