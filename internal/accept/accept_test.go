package accept

import (
	"context"
	"net"
	"slices"
	"syscall"
	"testing"
	"testing/synctest"
	"time"
)

func TestOnlyAClosedListenerEndsTheLoop(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		results := []error{syscall.EMFILE, syscall.ENFILE, nil, syscall.ENOBUFS, nil, net.ErrClosed, nil}
		calls, reports := 0, 0
		next := func() (int, error) { calls++; return calls, results[calls-1] }
		got := slices.Collect(All(t.Context(), next, func(error) { reports++ }))
		if !slices.Equal(got, []int{3, 5}) || reports != 2 {
			t.Errorf("calls %v succeeded with %d reports, want 3 and 5, with a report for each series of failures", got, reports)
		}
	})
}

func TestFailuresBackOffUntilTheContextEnds(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		calls := 0
		for range All(ctx, func() (int, error) { calls++; return 0, syscall.EMFILE }, nil) {
			t.Error("a failure was yielded")
		}
		if calls < 60 || calls > 80 {
			t.Errorf("%d calls in a minute, want about one a second", calls)
		}
	})
}
