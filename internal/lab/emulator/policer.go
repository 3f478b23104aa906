package emulator

import (
	"errors"
	"math"
	"time"
)

// Policer is a token bucket. It starts full, and drops a
// packet for which it has too few tokens. With no Rate it passes everything.
type Policer struct {
	// Rate is how fast the bucket fills.
	Rate Rate
	// Burst is the size of the bucket, in bytes.
	Burst int
	// BurstTime, unless zero, gives that size as a time at Rate.
	BurstTime time.Duration
}

// Size returns the size of the bucket in bytes.
func (p Policer) Size() float64 {
	if p.BurstTime != 0 {
		return math.Round(p.Rate.bytesIn(p.BurstTime))
	}
	return float64(p.Burst)
}

func (p Policer) validate() error {
	if p.Rate < 0 || p.Rate > 0 && p.Size() <= 0 {
		return errors.New("the policer would pass nothing: give it a positive rate and burst")
	}
	return nil
}

// bucket is a policer's state. The zero value is full.
type bucket struct {
	missing float64 // bytes
	at      time.Duration
}

// take reports whether a packet passes, and if so takes its tokens.
func (b *bucket) take(p Policer, now time.Duration, size int) bool {
	if p.Rate == 0 {
		return true
	}
	b.missing, b.at = max(0, b.missing-p.Rate.bytesIn(now-b.at)), now
	if b.missing+float64(size) > p.Size() {
		return false
	}
	b.missing += float64(size)
	return true
}
