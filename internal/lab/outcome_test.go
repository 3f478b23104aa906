package lab

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/uto-stack/uto-stack/internal/lab/scenario"
)

func outcomeOf(t *testing.T, text string) Outcome {
	t.Helper()
	return outcomeOfScenario(t, written(t, text))
}

func outcomeOfScenario(t *testing.T, s scenario.Scenario) Outcome {
	t.Helper()
	r := &run{scenario: s, seed: 1, history: newHistory(s)}
	result, err := r.play(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	return r.outcome(result)
}

func between(t *testing.T, what string, got, least, most float64) {
	t.Helper()
	atLeast(t, what, got, least)
	atMost(t, what, got, most)
}

func TestQueueWaitOfAFullQueueIsItsLength(t *testing.T) {
	// Reno halves a window of 2 ms and 100 ms, so the wait goes from 49 ms to 100 ms.
	o := outcomeOf(t, "duration: 20s\nmeasure: {from: 5s}\npath: {rate: 5Mbit, delay: 1ms, queue: 100ms}\nflows: [{cc: reno}]")
	between(t, "the longest wait", o.QueueWait.Max, 0.0976, 0.1)
	between(t, "the 99th percentile", o.QueueWait.P99, 0.095, 0.1)
	between(t, "the median", o.QueueWait.P50, 0.07, 0.085)
	for _, p := range o.Series.QueueWait {
		if p.At > 5 {
			between(t, "the wait over time", p.Value, 0.04, 0.1)
		}
	}
	atLeast(t, "points", len(o.Series.QueueWait), slots)
}

func TestQueueWaitCoversOnlyDataInTheMeasuredInterval(t *testing.T) {
	const text = "duration: 2s\npath: {rate: 1Mbit, delay: 100ms}\nflows: [{size: 14480B, cc: reno}]\n"
	// Ten packets of 12 ms leave at once, after the ACK that ends the handshake.
	o := outcomeOf(t, text)
	between(t, "the fifth packet's wait", o.QueueWait.P50, 0.048, 0.049)
	between(t, "the tenth packet's wait", o.QueueWait.Max, 0.108, 0.109)
	if o := outcomeOf(t, text+"measure: {from: 1s}"); o.QueueWait != nil {
		t.Errorf("an idle second has the waits %v", o.QueueWait)
	}
}

func TestCompletionTimeFollowsItsFormula(t *testing.T) {
	o := outcomeOf(t, `duration: 9s
path: {rate: 10Mbit, delay: 5ms}
flows:
- {name: small, count: 2, every: 1s, size: 1000B}
- {name: large, start: 2s, size: 1448KB, cc: cubic}
- {start: 8s, from: server}
`)
	// The handshake takes a round trip, and the data half of one and its time on the link.
	between(t, "one packet", *o.PerFlow[1].CompletedAfter, 0.015+0.00084, 0.015+0.0012)
	between(t, "1000 packets", *o.PerFlow[2].CompletedAfter, 0.015+1.2, 0.015+1.21)
	if c := *o.Completion; c.P50 != *o.PerFlow[1].CompletedAfter || c.Max != *o.PerFlow[2].CompletedAfter || o.PerFlow[3].CompletedAfter != nil {
		t.Errorf("got %+v from %+v", c, o.PerFlow)
	}
	var labels []string
	for _, f := range o.PerFlow {
		labels = append(labels, f.Label)
	}
	if want := []string{"small 1", "small 2", "large", "flow 4"}; !slices.Equal(labels, want) {
		t.Errorf("got the labels %q, want %q", labels, want)
	}
}

func TestFlowsAddUpToTheRun(t *testing.T) {
	o := outcomeOf(t, "duration: 2s\npath: {rate: 10Mbit, delay: 5ms, queue: 50ms, loss: 1%}\nflows: [{}, {cc: cubic}, {from: server}]")
	var retransmits int
	for _, f := range o.PerFlow {
		atLeast(t, f.Label+": retransmits", f.Retransmits, 1)
		retransmits += f.Retransmits
		var mean float64
		for _, p := range f.GoodputSeries {
			mean += p.Value / goodputIntervals
		}
		between(t, f.Label+": mean goodput", mean, f.Goodput-0.001, f.Goodput+0.001)
	}
	if retransmits != o.Retransmits || !slices.Equal(o.Series.Goodput, o.PerFlow[0].GoodputSeries) {
		t.Errorf("the flows have %d of %d retransmits, or the first has another goodput", retransmits, o.Retransmits)
	}
	for i, p := range o.Series.TotalGoodput {
		uploads := o.PerFlow[0].GoodputSeries[i].Value + o.PerFlow[1].GoodputSeries[i].Value
		between(t, "total goodput", p.Value, uploads-0.001, uploads+0.001)
	}
	if o := outcomeOf(t, shortRun+"flows: [{count: 9, size: 1KB}]"); len(o.PerFlow) != 9 || o.PerFlow[0].GoodputSeries != nil {
		t.Errorf("nine flows gave %+v", o.PerFlow)
	}
}

func TestCapacityFollowsTheTraceAndTheTimeline(t *testing.T) {
	// A packet every 2 ms for a second, and every 10 ms for the next.
	var lines []byte
	for at := 2; at <= 2000; at += 2 {
		if at <= 1000 || at%10 == 0 {
			lines = fmt.Appendln(lines, at)
		}
	}
	trace := filepath.Join(t.TempDir(), "trace")
	if err := os.WriteFile(trace, lines, 0o600); err != nil {
		t.Fatal(err)
	}
	o := outcomeOf(t, fmt.Sprintf(`duration: 10s
path: {delay: 5ms, up: {rate: 1Mbit}, down: {trace: %q}}
timeline: [{at: 4s, handover: 1s, to: {rate: 3Mbit}}, {at: 7s, outage: 1s}]
flows: [{from: server, size: 1KB}]
`, trace))
	atLeast(t, "points", len(o.Series.Capacity), goodputIntervals)
	for i, p := range o.Series.Capacity {
		want := []float64{6, 1.2, 6, 1.2, 0, 3, 3, 0, 3, 3}[i/10]
		const onePacket = 0.121
		between(t, fmt.Sprint("capacity at ", p.At), p.Value, want-onePacket, want+onePacket)
	}
}
