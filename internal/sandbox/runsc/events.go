package runsc

import (
	"context"
	"encoding/json"
	"iter"
	"os"

	"golang.org/x/sys/unix"
	"gvisor.dev/gvisor/pkg/urpc"

	"github.com/uto-stack/uto-stack/fork/bridge"
)

// Events returns the sandbox's events from now until it ends, or ctx does. They
// queue in the sandbox, so a slow reader loses the oldest, as of any stack.
func (c Container) Events(ctx context.Context) (iter.Seq[bridge.Event], error) {
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
	if err != nil {
		return nil, os.NewSyscallError("socketpair", err)
	}
	ours, theirs := os.NewFile(uintptr(pair[0]), "events"), os.NewFile(uintptr(pair[1]), "events")
	defer func() { _ = theirs.Close() }()
	if err := c.call(ctx, "UTO.Events", &urpc.FilePayload{Files: []*os.File{theirs}}, nil); err != nil {
		_ = ours.Close()
		return nil, err
	}
	ctx, cancel := context.WithCancel(ctx)
	context.AfterFunc(ctx, func() { _ = ours.Close() })
	return func(yield func(bridge.Event) bool) {
		defer cancel()
		for lines := json.NewDecoder(ours); ; {
			var event bridge.Event
			// The end of the sandbox may cut the last line short.
			if lines.Decode(&event) != nil || !yield(event) {
				return
			}
		}
	}, nil
}
