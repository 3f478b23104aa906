package accept

import (
	"context"
	"errors"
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
		got := slices.Collect(Loop(t.Context(), next, func(error) { reports++ }))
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
		for range Loop(ctx, func() (int, error) { calls++; return 0, syscall.EMFILE }, nil) {
			t.Error("a failure was yielded")
		}
		if calls < 60 || calls > 80 {
			t.Errorf("%d calls in a minute, want about one a second", calls)
		}
	})
}

type failingListener struct {
	net.Listener
	results []error
}

func (l *failingListener) Accept() (_ net.Conn, err error) {
	err, l.results = l.results[0], l.results[1:]
	return nil, err
}

func TestListenerFailsOnlyOnceItIsClosed(t *testing.T) {
	l := RetryingListener{&failingListener{results: []error{syscall.ENOBUFS, nil, syscall.ENOMEM, net.ErrClosed}}}
	for _, want := range []error{nil, net.ErrClosed} {
		if _, err := l.Accept(); !errors.Is(err, want) {
			t.Errorf("got %v, want %v", err, want)
		}
	}
}
