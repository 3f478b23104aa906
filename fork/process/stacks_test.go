package process

import (
	"context"
	"runtime"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip/stack"

	"github.com/uto-stack/uto-stack/watch"
)

func TestOneWatcherRunsWhileAnyStackWantsIt(t *testing.T) {
	running := 0
	r := &registry{watch: func(ctx context.Context, _ func(watch.Event)) error {
		running++
		<-ctx.Done()
		running--
		return ctx.Err()
	}}
	s := new(stack.Stack)
	synctest.Test(t, func(t *testing.T) {
		want := func(n int) {
			t.Helper()
			synctest.Wait()
			if running != n {
				t.Fatalf("%d watchers run, want %d", running, n)
			}
		}
		r.join(s, false)
		want(0)
		first, second := r.join(s, true), r.join(s, true)
		want(1)
		first.Leave()
		first.Leave()
		want(1)
		second.Leave()
		want(0)
		third := r.join(s, true)
		want(1)
		third.Leave()
	})
	runtime.KeepAlive(s)
}

func TestOnlyOpenExtendedStacksAreListed(t *testing.T) {
	var r registry
	plain, extended, closed := new(stack.Stack), new(stack.Stack), new(stack.Stack)
	r.join(plain, false)
	r.join(extended, false).Extend()
	leaving := r.join(closed, false)
	leaving.Extend()
	leaving.Leave()
	if got := r.extended(); !slices.Equal(got, []*stack.Stack{extended}) {
		t.Errorf("got %p, want only %p", got, extended)
	}
	runtime.KeepAlive([]any{plain, closed})
}

func TestDroppedStackIsCollectedAndEndsTheWatcher(t *testing.T) {
	ended := make(chan struct{})
	r := registry{watch: func(ctx context.Context, _ func(watch.Event)) error {
		<-ctx.Done()
		close(ended)
		return nil
	}}
	r.join(new(stack.Stack), true).Extend()
	runtime.GC()
	select {
	case <-ended:
	case <-time.After(time.Minute):
		t.Error("the watcher outlives its stack")
	}
}
