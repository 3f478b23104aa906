package lab

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/uto-stack/uto-stack/internal/lab/scenario"
)

const tenSeconds = "duration: 10s\npath: {rate: 4Mbit, delay: 10ms, queue: 1bdp}\n"

func TestApplicationKeepsToItsRate(t *testing.T) {
	o := outcomeOf(t, tenSeconds+"flows: [{rate: 1Mbit}, {rate: 64kbit, from: server}, {rate: 800kbit, size: 500KB}, {rate: 1Mbit, stop: 2s}]")
	between(t, "goodput at 1 Mbit/s", o.PerFlow[0].Goodput, 0.99, 1.01)
	between(t, "goodput at 64 kbit/s", o.PerFlow[1].Goodput, 0.063, 0.066)
	between(t, "time for 500 KB at 800 kbit/s", *o.PerFlow[2].CompletedAfter, 5, 5.1)
	between(t, "bytes of 2 s at 1 Mbit/s", float64(o.PerFlow[3].Delivered), 240e3, 252e3)
}

func TestStopFreesThePath(t *testing.T) {
	for _, keys := range []string{"cc: bbr", "client: stock", "rate: 1Gbit", "request: 1B, size: 9KB", "delay: 1.1s"} {
		o := outcomeOf(t, tenSeconds+"measure: {from: 2.5s}\nflows: [{stop: 2s, "+keys+"}]")
		if o.Goodput != 0 || *o.Completed != 0 || (o.Delivered == 0) != (keys == "delay: 1.1s") {
			t.Errorf("%s: %v Mbit/s after the stop, %d bytes in all, %d flows completed", keys, o.Goodput, o.Delivered, *o.Completed)
		}
	}
}

func TestEachResponseHasItsOwnSize(t *testing.T) {
	s := written(t, tenSeconds+"flows: [{request: 1B, requests: 100, size: {distribution: uniform, min: 1B, max: 20KB}}]")
	f := play(t, s, 1).Flows[0]
	between(t, "bytes of 100 responses", float64(f.Delivered), 0.8e6, 1.2e6)
	if !f.Complete || f.Responses != 100 || f.Delivered%100 == 0 {
		t.Errorf("got %+v", f)
	}
}

func TestClassesSumUpTheSameFlowsInEachVariant(t *testing.T) {
	s := written(t, tenSeconds+`flows:
- {name: web, arrivals: poisson, every: 500ms, stop: 4s, size: {distribution: exponential, mean: 9KB}}
- {name: huge, size: 1GB, rate: 9kbit}
- {name: endless, rate: 9kbit}`)
	r := reportOf(t, &Experiment{Scenarios: []scenario.Scenario{s}, Seed: 1, Seeds: 5})
	for _, v := range r.Cases[0].Runs {
		var times []float64
		for i, f := range s.Drawn(1).Flows {
			if got := v.PerFlow[i]; f.Name == "web" {
				times = append(times, *got.CompletedAfter)
				if got.Delivered != f.Bytes || got.Size != f.Bytes || *got.Start != seconds(f.Start) {
					t.Errorf("%s: got %+v for %+v", v.Name, got, f)
				}
			}
		}
		slices.Sort(times)
		n, web := len(times), v.Classes[0]
		if len(v.Classes) != 2 || web.Flows != n || web.Completed != n || web.Completion.P50 != times[(n-1)/2] || web.Completion.Max != times[n-1] {
			t.Errorf("%s: got %+v for %v", v.Name, v.Classes, times)
		}
		if e := v.Estimates["classes.web.flows"]; *e.Low == *e.High {
			t.Errorf("%s: each seed has %v flows", v.Name, *e.Low)
		}
	}
	text := strings.Join(strings.Fields(string(output(t, WriteText, r))), " ")
	if !strings.Contains(text, "huge: flows 1 1 1 completed 0 0 0 completion time, median never") || strings.Contains(text, "web 1") {
		t.Errorf("got %s", text)
	}
	if csv := string(output(t, WriteCSV, r)); !strings.Contains(csv, ",with,median.classes.web.completion.p99_s,,0.") || strings.Count(csv, ",with,per_flow.1.size_bytes,") != 1 {
		t.Error("the CSV lacks the class, or has not one size of the first flow")
	}
}

func TestFlowQueuesKeepRequestsQuickBesideABulkFlow(t *testing.T) {
	wait := func(aqm string) float64 {
		return outcomeOf(t, "duration: 5s\npath: {rate: 4Mbit, delay: 10ms, queue: 10bdp, aqm: "+aqm+"}\n"+
			"flows: [{cc: cubic}, {start: 1s, request: 100B, size: 100B, think: 50ms}]").Responses.Mean
	}
	between(t, "wait behind drop-tail", wait("drop-tail"), 0.1, 0.3)
	between(t, "wait under FQ-CoDel", wait("fq_codel"), 0.02, 0.027)
}

func TestMarksReplaceDropsOnlyWhereQueueAndHostsUseECN(t *testing.T) {
	for queue, marks := range map[string]bool{"fq_codel": true, "fq_codel, ecn: false": false, "codel": false, "codel, ecn: true": true} {
		s := written(t, "duration: 3s\npath: {rate: 4Mbit, delay: 10ms, aqm: "+queue+"}\nclient: ecn,cc=cubic\nserver: {ecn: true}")
		o, stock := outcomeOfScenario(t, s), outcomeOfScenario(t, s.Plain())
		if (o.Marked != nil) != marks || (o.Dropped == 0) != marks || marks && (*o.Marked == 0 || *stock.Marked != 0) || stock.Dropped == 0 {
			t.Errorf("%s: %v marks and %d drops, and %d drops with stock gVisor", queue, numberCell(optional(o.Marked)), o.Dropped, stock.Dropped)
		}
	}
}

func TestRatesPrintInAUnitThatSuitsThem(t *testing.T) {
	for mbit, want := range map[float64]string{12.345: "12.35 Mbit/s [6.17, 24.69]", 0.004: "4.00 kbit/s [2.00, 8.00]", 0.00003: "30 bit/s [15, 60]"} {
		f := (&Outcome{Goodput: mbit}).Figures()[0]
		f.Estimate = &Estimate{Low: new(mbit / 2), High: new(mbit * 2)}
		if got := f.String(); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestEachCaseOfTwoSweepsHasBothValues(t *testing.T) {
	e := Experiment{Sweep: scenario.Sweep{Key: "a", Values: []string{"1", "2"}}, Sweep2: scenario.Sweep{Key: "b", Values: []string{"x", "y", "z"}}}
	for i := range 6 {
		e.Scenarios = append(e.Scenarios, written(t, fmt.Sprintf("%sflows: [{size: %dB}]", tenSeconds, i+1)))
	}
	r := reportOf(t, &e)
	for want, text := range map[string][]byte{
		"a=2, b=x": output(t, WriteText, r), `"value":"2","value2":"x"`: output(t, WriteJSON, r), "\n2,with,delivered_bytes,,4,0,x\n": output(t, WriteCSV, r),
	} {
		if !strings.Contains(string(text), want) {
			t.Errorf("no %q in %.500s", want, text)
		}
	}
}
