package lab

import (
	"math"
	"math/rand/v2"
	"testing"
)

func TestMedianIntervalFollowsTheBinomialFormula(t *testing.T) {
	// held sums the chances that rank to n-rank samples are below the median.
	held := func(n, rank int) (sum float64) {
		logFactorial := func(x int) float64 { y, _ := math.Lgamma(float64(x + 1)); return y }
		for i := rank; i <= n-rank; i++ {
			sum += math.Exp(logFactorial(n) - logFactorial(i) - logFactorial(n-i) - float64(n)*math.Ln2)
		}
		return sum
	}
	for n := 2; n <= 1000; n += 1 + n/50 {
		rank, confidence := MedianRank(n)
		if math.Abs(confidence-held(n, rank)) > 1e-9 || held(n, rank+1) >= 0.95 || (confidence < 0.95) != (n < 6) {
			t.Errorf("%d samples: rank %d with %v, but the formula gives %v, and %v for the next", n, rank, confidence, held(n, rank), held(n, rank+1))
		}
	}
}

func TestIntervalHoldsTheTrueMedianAsOftenAsItClaims(t *testing.T) {
	const experiments = 10_000
	random := rand.New(rand.NewPCG(1, 2))
	for _, n := range []int{2, 5, 10, 30} {
		rank, confidence := MedianRank(n)
		var held float64
		for range experiments {
			// The waits are skewed, with the median ln 2, and 37% of them outlast the run.
			waits := make([]float64, n)
			for i := range waits {
				waits[i] = random.ExpFloat64()
				if waits[i] > 1 {
					waits[i] = math.NaN()
				}
			}
			if e := estimate(waits, meansNever, rank); e.Low != nil && *e.Low <= math.Ln2 && (e.High == nil || *e.High >= math.Ln2) {
				held++
			}
		}
		if share := held / experiments; math.Abs(share-confidence) > 4*math.Sqrt(confidence*(1-confidence)/experiments) {
			t.Errorf("%d seeds: the interval held the median in %v of the experiments, and claims %v", n, share, confidence)
		}
	}
}

func TestSeedsThatLackAFigureStillCount(t *testing.T) {
	none := math.NaN()
	for _, c := range []struct {
		values  []float64
		absence absence
		want    string
	}{
		{[]float64{4, 1, 8, 2}, meansUndefined, "3 s [1, 8]"},
		{[]float64{2, 2, 2}, meansUndefined, "2 s"},
		{[]float64{none, 1, 2, 3, none}, meansNever, "3 s [1, never] (2 of 5 never)"},
		{[]float64{none, 1, none, 3, none}, meansNever, "never [1, never] (3 of 5 never)"},
		{[]float64{none, 1, none, 3, none}, meansZero, "0 s [0, 3]"},
		{[]float64{none, 1, 2, 3, 4}, meansUndefined, "- (1 of 5 undefined)"},
	} {
		e := estimate(c.values, c.absence, 1)
		if got := (Figure{Format: "%.0f s", Value: e.Median, Estimate: &e, absence: c.absence}).String(); got != c.want {
			t.Errorf("%v: got %q, want %q", c.values, got, c.want)
		}
	}
}
