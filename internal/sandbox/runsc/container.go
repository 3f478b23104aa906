package runsc

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"sync"

	"golang.org/x/sys/unix"
	"gvisor.dev/gvisor/pkg/log"
	"gvisor.dev/gvisor/pkg/unet"
	"gvisor.dev/gvisor/pkg/urpc"

	"github.com/uto-stack/uto-stack/fork/bridge"
)

// Container is a running container of uto-runsc. Its methods are calls on the sandbox's control socket.
type Container struct {
	// Binary is needed only to start one.
	Binary string
	// Root is the runtime's state directory.
	Root string
	ID   string
}

// Conns lists the container's connections.
func (c Container) Conns(ctx context.Context) (infos []bridge.Info, err error) {
	err = c.call(ctx, "UTO.Conns", nil, &infos)
	return infos, err
}

// Counters returns the totals of the container's sandbox.
func (c Container) Counters(ctx context.Context) (counters bridge.Counters, err error) {
	err = c.call(ctx, "UTO.Counters", nil, &counters)
	return counters, err
}

// Moved reports a move, and returns once the stack has applied it.
func (c Container) Moved(ctx context.Context) error { return c.call(ctx, "UTO.Moved", nil, nil) }

// LinkUp reports that the same path works again.
func (c Container) LinkUp(ctx context.Context) error { return c.call(ctx, "UTO.LinkUp", nil, nil) }

// silenceURPC keeps urpc from logging each failure on standard error. It returns them too.
var silenceURPC = sync.OnceFunc(func() { log.SetTarget(&log.Writer{Next: io.Discard}) })

func (c Container) call(ctx context.Context, method string, args, result any) error {
	silenceURPC()
	socket, err := c.connect()
	if err != nil {
		return fmt.Errorf("container %.12s is not running: %w", c.ID, err)
	}
	defer func() { _ = socket.Close() }()
	defer context.AfterFunc(ctx, func() { _ = socket.Close() })()
	switch err := urpc.NewClient(socket).Call(method, args, result); {
	case err == nil:
		return nil
	case ctx.Err() != nil:
		return fmt.Errorf("container %.12s did not answer: %w", c.ID, ctx.Err())
	case errors.As(err, new(urpc.RemoteError)):
		return fmt.Errorf("container %.12s refused the call (%w): it must run under this version of uto-runsc, without --network=host", c.ID, err)
	default:
		return fmt.Errorf("container %.12s ended before it answered", c.ID)
	}
}

func (c Container) connect() (*unet.Socket, error) {
	// The path can be too long for a socket address, and a descriptor's is not.
	file, err := os.OpenFile(c.socketPath(), unix.O_PATH, 0)
	if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }()
	return unet.Connect(fmt.Sprint("/proc/self/fd/", file.Fd()), false)
}

// socketPath is in Root, unless that is too long or the container is part of a pod. The
// container's state file then says where it is.
func (c Container) socketPath() string {
	usual := filepath.Join(c.Root, "runsc-"+c.ID+".sock")
	if _, err := os.Stat(usual); err == nil {
		return usual
	}
	files, _ := os.ReadDir(c.Root)
	for _, file := range files {
		if id, ok := stateFileID(file.Name()); ok && id == c.ID {
			var state struct {
				Sandbox struct{ ControlSocketPath string }
			}
			text, _ := os.ReadFile(filepath.Join(c.Root, file.Name()))
			if json.Unmarshal(text, &state) == nil && state.Sandbox.ControlSocketPath != "" {
				return state.Sandbox.ControlSocketPath
			}
		}
	}
	return usual
}

// stateFileID reads the name of a state file of runsc, ID_sandbox:SANDBOX.state.
func stateFileID(name string) (id string, ok bool) {
	id, rest, _ := strings.Cut(name, "_sandbox:")
	return id, strings.HasSuffix(rest, ".state")
}
