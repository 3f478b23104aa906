package sandbox

import (
	"context"
	"time"

	"github.com/uto-stack/uto-stack/internal/sandbox/runsc"
	"github.com/uto-stack/uto-stack/internal/sandbox/stackcalls"
	"github.com/uto-stack/uto-stack/internal/tunnel"
)

// reportTimeout keeps a sandbox that hangs from holding up the tunnel.
const reportTimeout = 2 * time.Second

// report passes a change on. It ignores a failure: a sandbox that is starting or
// ending has no connections, and any other recovers by its timers.
func report(container runsc.Container, change tunnel.Change) {
	ctx, cancel := context.WithTimeout(context.Background(), reportTimeout)
	defer cancel()
	_ = container.Report(ctx, stackcalls.Change{Moved: change.Moved, Probe: change.Probe}, change.Concerns)
}
