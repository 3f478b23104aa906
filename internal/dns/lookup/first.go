package lookup

import (
	"context"
	"fmt"
	"slices"
	"time"
)

// silence is the error of an attempt that has had no result for so long.
type silence time.Duration

func (s silence) Error() string { return fmt.Sprintf("no answer in %v", time.Duration(s)) }
func (silence) Timeout() bool   { return true }

// Attempts are ways to get the same result, in the order of preference.
type Attempts[T any] struct {
	// Count is at least one.
	Count int
	// Try makes attempt i. It returns soon after ctx ends.
	Try func(ctx context.Context, i int) (T, error)
	// Patience is the time from the start of attempt i to that of the next. After the
	// last attempt, it is the time until all are given up.
	Patience func(i int) time.Duration
	// Discard, unless nil, takes the results that come after the first.
	Discard func(T)
}

// First returns the first result, or else each attempt's error. Starting an attempt does not
// end the earlier ones, so a slow one still counts, and a failure starts the next at once
// (RFC 8305, 5). No attempt runs once First has returned.
func (a Attempts[T]) First(ctx context.Context) (first T, failures []error) {
	type outcome struct {
		i      int
		result T
		err    error
	}
	finished, running := make(chan outcome), 0
	ctx, cancel := context.WithCancel(ctx)
	defer func() {
		cancel()
		for range running {
			if late := <-finished; late.err == nil && a.Discard != nil {
				a.Discard(late.result)
			}
		}
	}()

	var impatient <-chan time.Time
	for len(failures) < a.Count || running > 0 {
		if i := len(failures); i < a.Count {
			failures, impatient = append(failures, silence(a.Patience(i))), time.After(a.Patience(i))
			running++
			go func() {
				result, err := a.Try(ctx, i)
				finished <- outcome{i, result, err}
			}()
		}
		select {
		case o := <-finished:
			running--
			if o.err == nil {
				return o.result, nil
			}
			failures[o.i] = o.err
		case <-impatient:
			if len(failures) == a.Count {
				return first, failures
			}
		case <-ctx.Done():
			return first, slices.Repeat([]error{ctx.Err()}, a.Count)
		}
	}
	return first, failures
}
