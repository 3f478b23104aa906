package sandbox

import (
	"context"
	"fmt"

	"github.com/uto-stack/uto-stack/internal/control"
	"github.com/uto-stack/uto-stack/watch"
)

// reportMoves tells the sandbox of the host's moves until it is stopped. No
// signal stops it, as the program may outlive any. A failure is only a warning:
// the program's connections recover without it, by their timers.
func reportMoves(sandbox control.Target, say func(string)) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	warn := func(what string, err error) {
		if err != nil && ctx.Err() == nil {
			say(fmt.Sprintf("warning: %s: %v", what, err))
		}
	}
	stopped := make(chan struct{})
	go func() {
		defer close(stopped)
		warn("--watch has stopped", watch.Run(ctx, func(event watch.Event) {
			report := sandbox.LinkUp
			if event == watch.Moved {
				report = sandbox.Moved
			}
			warn("the sandbox missed a change of the host's network", report(ctx))
		}))
	}()
	return func() { cancel(); <-stopped }
}
