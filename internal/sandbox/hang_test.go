package sandbox

import (
	"context"
	"os"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"golang.org/x/sys/unix"

	"github.com/uto-stack/uto-stack/internal/sandbox/stackcalls"
)

// hungStack answers nothing until it is closed, whatever becomes of the context.
type hungStack chan struct{}

func (s hungStack) Outstanding(context.Context) (stackcalls.Outstanding, error) {
	<-s
	return stackcalls.Outstanding{}, os.ErrClosed
}

func (s hungStack) Finish(context.Context) (stackcalls.Streams, error) {
	<-s
	return stackcalls.Streams{}, os.ErrClosed
}

func TestHungSandboxIsKilled(t *testing.T) {
	for name, c := range map[string]struct {
		// signal comes after a second.
		signal os.Signal
		want   time.Duration
	}{
		"unattended":       {want: answerTimeout + shortTimeout},
		"a resized window": {unix.SIGWINCH, answerTimeout + shortTimeout},
		"Ctrl-C":           {unix.SIGINT, time.Second + 2*shortTimeout},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				stack, signals, start := make(hungStack), make(chan os.Signal, 1), time.Now()
				if c.signal != nil {
					time.AfterFunc(time.Second, func() { signals <- c.signal })
				}
				e := &ending{sandbox: stack, signals: signals}
				e.run(nil, time.Time{})
				e.awaitExit(stack, func() { close(stack) })
				if took := time.Since(start); took != c.want {
					t.Errorf("it took %v, want %v", took, c.want)
				}
				if said := strings.Join(e.warnings, "\n"); !strings.Contains(said, "may be lost") || !strings.Contains(said, "was killed") {
					t.Errorf("it said %q, want the loss and the kill", said)
				}
			})
		})
	}
}
