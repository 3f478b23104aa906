package table

import (
	"math"
	"testing"
)

func TestVerdictIsOfTheMedianAndAFailedRunMisses(t *testing.T) {
	for want, values := range map[string][]float64{
		"0.3 (0.1–0.9), yes":        {0.9, 0.1, 0.2, 0.4},
		"0.6 (0.1–never), **no**":   {0.1, math.Inf(1), 0.6},
		"never (0.1–never), **no**": {0.1, math.Inf(1)},
		"failed, **no**":            {0.1, math.NaN(), 0.1},
		"0.5, yes":                  {0.5},
	} {
		if got := Range(values, 1) + ", " + AtMost(0.5).Verdict(Median(values)); got != want {
			t.Errorf("%v gives %q, want %q", values, got, want)
		}
	}
}

func TestIntervalOfTenRunsLeavesOutEachExtreme(t *testing.T) {
	if got := Interval([]float64{10, 9, 8, 7, 6, 5, 4, 3, 2, 1}, 1); got != "5.5 (2.0–9.0)" {
		t.Errorf("got %q", got)
	}
}
