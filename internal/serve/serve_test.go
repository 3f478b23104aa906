package serve

import (
	"context"
	"errors"
	"syscall"
	"testing"
	"testing/synctest"
)

func TestABackgroundJobIsReportedOnlyIfItEndsByItself(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var failures []error
		for _, job := range []func(context.Context) error{
			func(context.Context) error { return syscall.EPERM },
			func(ctx context.Context) error { <-ctx.Done(); return ctx.Err() },
		} {
			stop := inBackground(t.Context(), job, func(err error) { failures = append(failures, err) })
			synctest.Wait()
			stop()
		}
		if len(failures) != 1 || !errors.Is(failures[0], syscall.EPERM) {
			t.Errorf("reported %v", failures)
		}
	})
}
