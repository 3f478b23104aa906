package tcptest

import (
	"math"
	"math/big"
	"math/rand/v2"
	"testing"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip"
)

func TestClockArithmeticStillSaturates(t *testing.T) {
	saturated := func(n *big.Int) time.Duration {
		switch {
		case n.IsInt64():
			return time.Duration(n.Int64())
		case n.Sign() > 0:
			return math.MaxInt64
		}
		return math.MinInt64
	}
	values, random := []int64{0, 1, -1, math.MaxInt64, math.MaxInt64 - 1, math.MinInt64, math.MinInt64 + 1}, rand.NewPCG(1, 1)
	for range 30 {
		values = append(values, int64(random.Uint64()))
	}
	var origin tcpip.MonotonicTime
	at := func(n int64) tcpip.MonotonicTime { return origin.Add(time.Duration(n)) }
	for _, a := range values {
		for _, b := range values {
			equal(t, "the sum", at(a).Add(time.Duration(b)).Sub(origin), saturated(new(big.Int).Add(big.NewInt(a), big.NewInt(b))))
			equal(t, "the difference", at(a).Sub(at(b)), saturated(new(big.Int).Sub(big.NewInt(a), big.NewInt(b))))
		}
	}
}
