// Package fuzz gives a fuzz test a short, repeatable run under plain "go test".
package fuzz

import (
	"flag"
	"math/rand/v2"
	"slices"
	"testing"
)

// mutants is how many inputs a plain run makes from the seeds.
const mutants = 3000

// Run makes check the target of f. Without -fuzz, it checks each seed and the same mutants of them every time.
func Run(f *testing.F, check func(t *testing.T, input []byte), seeds ...[]byte) {
	for _, seed := range seeds {
		f.Add(seed, false)
	}
	// The mutants share one subtest, or they would flood a verbose log.
	f.Add([]byte(nil), true)
	isFuzzing := flag.Lookup("test.fuzz").Value.String() != ""
	f.Fuzz(func(t *testing.T, input []byte, mutate bool) {
		if !mutate || isFuzzing {
			check(t, input)
			return
		}
		defer func() {
			if t.Failed() {
				t.Logf("the input was %q", input)
			}
		}()
		random := rand.New(rand.NewPCG(1, 1))
		for i := 0; i < mutants && !t.Failed(); i++ {
			input = mutant(random, seeds)
			check(t, input)
		}
	})
}

// mutant returns a seed with up to three changes.
func mutant(random *rand.Rand, seeds [][]byte) []byte {
	pick := func() []byte { return seeds[random.IntN(len(seeds))] }
	span := func(of []byte) (start, end int) {
		start = random.IntN(len(of) + 1)
		return start, min(start+1+random.IntN(1<<random.IntN(7)), len(of))
	}
	input := slices.Clone(pick())
	for range 1 + random.IntN(3) {
		switch start, end := span(input); random.IntN(6) {
		case 0:
			input = input[:start]
		case 1:
			input = slices.Delete(input, start, end)
		case 2:
			other := pick()
			from, to := span(other)
			input = slices.Insert(input, start, other[from:to]...)
		default: // This keeps lengths and offsets valid, so it reaches furthest into a binary format.
			if start < len(input) {
				input[start] = []byte{0, 0xff, input[start] + 1, input[start] - 1, byte(random.Uint32())}[random.IntN(5)]
			}
		}
	}
	return slices.Clip(input)
}
