package lab

import (
	"fmt"
	"math"
	"math/big"
	"slices"
)

// Estimate is a figure's median over the seeds, and an interval that holds the
// true median with a probability of at least Confidence.
type Estimate struct {
	// Each is nil if it falls on a seed that lacks the figure. For a wait that
	// means "never", and the interval then has no upper end.
	Median     *float64 `json:"median"`
	Low        *float64 `json:"low"`
	High       *float64 `json:"high"`
	Confidence float64  `json:"confidence"`
	// Values has the figure of each seed, in order. Missing counts those that are nil.
	Values  []*float64 `json:"values"`
	Missing int        `json:"missing"`
}

// Method says in one sentence what the report's estimates are. It is empty for one seed.
func (r *Report) Method() string {
	if r.Seeds < 2 {
		return ""
	}
	_, confidence := MedianRank(r.Seeds)
	// The percentage is rounded down, so that it claims no more than holds.
	return fmt.Sprintf("Each figure is the median of %d seeds, with its %v%% confidence interval where the seeds differ.", r.Seeds, math.Floor(confidence*1e4)/100)
}

// MedianRank returns the largest rank for which the interval from the rank-th
// smallest to the rank-th largest of n samples holds the true median with 95%
// confidence, and that confidence. Below six samples it is the whole range, with less.
//
// Each sample is below the median with probability 1/2, whatever the distribution. So
// the interval misses with probability 2 * sum(C(n, i) for i < rank) / 2^n.
func MedianRank(n int) (rank int, confidence float64) {
	// Exact fractions give the same answer on every CPU, and do not overflow.
	half := new(big.Int).Lsh(big.NewInt(1), uint(n-1)) //nolint:gosec // There are samples.
	held, ways, wanted := big.NewRat(1, 1), big.NewInt(1), big.NewRat(95, 100)
	for ; ; rank++ {
		held.Sub(held, new(big.Rat).SetFrac(ways, half))
		if rank > 0 && held.Cmp(wanted) < 0 {
			return rank, confidence
		}
		confidence, _ = held.Float64()
		ways.Mul(ways, big.NewInt(int64(n-rank))).Quo(ways, big.NewInt(int64(rank+1)))
	}
}

// estimates sums up the samples of a [trial]. It leaves out the figures that no seed has.
func estimates(figures []Figure, samples [][]float64) map[string]Estimate {
	if len(samples) < 2 {
		return nil
	}
	all := map[string]Estimate{}
	rank, confidence := MedianRank(len(samples))
	for i, f := range figures {
		values := make([]float64, len(samples))
		for seed, sample := range samples {
			values[seed] = sample[i]
		}
		if slices.ContainsFunc(values, func(x float64) bool { return !math.IsNaN(x) }) {
			e := estimate(values, f.absence, rank)
			e.Confidence = rounded(confidence)
			all[f.Name] = e
		}
	}
	return all
}

// estimate ranks every seed, as leaving out those that lack the figure would
// favour a run that often fails. A wait that never ended ranks above all others. An
// undefined figure could rank anywhere, so it counts against each end of the interval.
func estimate(values []float64, lacking absence, rank int) (e Estimate) {
	least, most := math.Inf(-1), math.Inf(1)
	if lacking == meansNever {
		least = most
	}
	var lows, highs []float64
	for _, x := range values {
		if math.IsNaN(x) && lacking == meansZero {
			x = 0
		}
		e.Values = append(e.Values, finite(x))
		if math.IsNaN(x) {
			e.Missing++
			lows, highs = append(lows, least), append(highs, most)
		} else {
			lows, highs = append(lows, x), append(highs, x)
		}
	}
	slices.Sort(lows)
	slices.Sort(highs)
	e.Low, e.High = finite(lows[rank-1]), finite(highs[len(highs)-rank])
	if m := Median(lows); m == Median(highs) {
		e.Median = finite(rounded(m))
	}
	return e
}

// Median returns the median of sorted values.
func Median(sorted []float64) float64 {
	return (sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2
}

func finite(x float64) *float64 {
	if math.IsNaN(x) || math.IsInf(x, 0) {
		return nil
	}
	return &x
}
