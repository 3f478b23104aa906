package lab

import (
	"bytes"
	"encoding/csv"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/uto-stack/uto-stack/internal/lab/scenario"
)

func output(t *testing.T, write func(io.Writer, *Report) error, r *Report) []byte {
	t.Helper()
	var out bytes.Buffer
	if err := write(&out, r); err != nil {
		t.Fatal(err)
	}
	return out.Bytes()
}

func rowsOf(t *testing.T, file []byte) [][]string {
	t.Helper()
	rows, err := csv.NewReader(bytes.NewReader(file)).ReadAll()
	if err != nil {
		t.Fatal(err)
	}
	return rows
}

// fieldsOf returns the path and the type of each value in a JSON text.
func fieldsOf(t *testing.T, text []byte) map[string]bool {
	t.Helper()
	fields := map[string]bool{}
	var walk func(path string, v any)
	walk = func(path string, v any) {
		fields[fmt.Sprintf("%s %T", path, v)] = true
		switch v := v.(type) {
		case map[string]any:
			for key, child := range v {
				walk(path+"."+key, child)
			}
		case []any:
			for _, child := range v {
				walk(path+"[]", child)
			}
		}
	}
	var root any
	if err := json.Unmarshal(text, &root); err != nil {
		t.Fatal(err)
	}
	walk("", root)
	return fields
}

// The first release wrote the reports in testdata/release1, with
// "lab run scenario.yaml --sweep flows.1.count=1,2 --json --csv report.csv".
func TestReadersOfTheFirstReleaseFindAllThatItWrote(t *testing.T) {
	sample := func(name string) []byte {
		text, err := os.ReadFile("testdata/release1/" + name)
		if err != nil {
			t.Fatal(err)
		}
		return text
	}
	file, err := scenario.Open("testdata/release1/scenario.yaml")
	if err != nil {
		t.Fatal(err)
	}
	e := Experiment{Seed: 1, Seeds: 3, Sweep: scenario.Sweep{Key: "flows.1.count", Values: []string{"1", "2"}}}
	e.Scenarios, err = file.Scenarios(e.Sweep)
	if err != nil {
		t.Fatal(err)
	}
	r := reportOf(t, &e)

	fields := fieldsOf(t, output(t, WriteJSON, r))
	for field := range fieldsOf(t, sample("report.json")) {
		if !fields[field] {
			t.Errorf("the JSON lacks %s", field)
		}
	}

	old, rows := rowsOf(t, sample("report.csv")), rowsOf(t, output(t, WriteCSV, r))
	if !slices.Equal(rows[0][:len(old[0])], old[0]) {
		t.Errorf("the columns are %q, and were %q", rows[0], old[0])
	}
	found := map[[3]string]int{}
	for _, row := range rows {
		found[[3]string(row)]++
	}
	for _, row := range old[1:] {
		if n := found[[3]string(row)]; n == 0 || n > 1 && row[3] == "" {
			t.Fatalf("the CSV has %d rows like %q", n, row)
		}
	}
}

func TestCSVHasEachSeedAndTheirEstimate(t *testing.T) {
	r := reportOf(t, &Experiment{Scenarios: []scenario.Scenario{lossy()}, Seed: 7, Seeds: 3})
	e := r.Cases[0].Runs[1].Estimates["goodput_mbit"]
	var got []string
	for _, row := range rowsOf(t, output(t, WriteCSV, r)) {
		if _, last, _ := strings.Cut(row[2], "."); row[1] == "without" && (row[2] == "goodput_mbit" || last == "goodput_mbit") {
			got = append(got, strings.Join(row[2:], ","))
		}
	}
	want := []string{
		fmt.Sprintf("goodput_mbit,,%v,7", *e.Values[0]), fmt.Sprintf("goodput_mbit,,%v,8", *e.Values[1]), fmt.Sprintf("goodput_mbit,,%v,9", *e.Values[2]),
		fmt.Sprintf("median.goodput_mbit,,%v,", *e.Median), fmt.Sprintf("low.goodput_mbit,,%v,", *e.Low), fmt.Sprintf("high.goodput_mbit,,%v,", *e.High),
		"confidence.goodput_mbit,,0.75,",
	}
	if !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
	if text := string(output(t, WriteText, r)); !strings.Contains(text, "75% confidence") ||
		!strings.Contains(text, fmt.Sprintf("%.2f Mbit/s [%.2f, %.2f]", *e.Median, *e.Low, *e.High)) {
		t.Errorf("the table lacks the estimate:\n%s", text)
	}
}

func TestTableListsFewFlowsAndSumsUpMany(t *testing.T) {
	for flows, c := range map[int]struct{ want, unwanted string }{
		1:      {"goodput", "web"},
		2:      {"web 2: goodput 2.00 Mbit/s", "slowest"},
		10_000: {"of the slowest flow 1.000 Mbit/s of the median flow 5000.500 Mbit/s of the fastest flow 10000.000 Mbit/s", "web"},
	} {
		o := Outcome{Flows: flows}
		for i := range flows {
			o.PerFlow = append(o.PerFlow, FlowOutcome{Label: fmt.Sprint("web ", i+1), Goodput: float64(i + 1)})
		}
		r := &Report{Cases: []Case{{Runs: []Variant{{Name: "a", Outcome: o}}}}}
		if text := strings.Join(strings.Fields(string(output(t, WriteText, r))), " "); !strings.Contains(text, c.want) || strings.Contains(text, c.unwanted) {
			t.Errorf("%d flows: got %.500s", flows, text)
		}
		if last := fmt.Sprintf(",a,per_flow.%d.goodput_mbit,,%[1]d,", flows); bytes.Count(output(t, WriteCSV, r), []byte(last)) != 1 {
			t.Errorf("the CSV should have %q once", last)
		}
	}
}

func TestTableTellsOfWaitsThatNoRunEndedAndOfLazyWrites(t *testing.T) {
	for keys, want := range map[string]string{
		"timeline: [{at: 500ms, outage: 1s}]": "first new byte after never never never",
		"flows: [{size: 1GB}]":                "their completion time, median never never never",
		"flows: [{count: 257}]":               "keep their send buffers full",
	} {
		table := func(keys string) string {
			r := reportOf(t, &Experiment{Scenarios: []scenario.Scenario{written(t, "duration: 1s\npath: {rate: 1Mbit}\n"+keys)}})
			return strings.Join(strings.Fields(string(output(t, WriteText, r))), " ")
		}
		if with, without := table(keys), table(""); !strings.Contains(with, want) || strings.Contains(without, want) {
			t.Errorf("only the first should have %q:\n%s\n%s", want, with, without)
		}
	}
}

func TestUsersTextStaysText(t *testing.T) {
	r := &Report{Scenario: "a\x1b[2J", Sweep: "k", Cases: []Case{{Value: "@b\u202e", Runs: []Variant{{Name: `=c("d",1)`, Label: "e\tf\n"}}}}}
	if text := string(output(t, WriteText, r)); strings.ContainsAny(text, "\x1b\u202e") || !strings.Contains(text, "e\ufffdf\ufffd") {
		t.Errorf("got %q", text)
	}
	rows := rowsOf(t, output(t, WriteCSV, r))
	if last := rows[len(rows)-1]; last[0] != "'@b\ufffd" || last[1] != `'=c("d",1)` {
		t.Errorf("got %q", last)
	}
}
