package runsc

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"iter"

	"github.com/uto-stack/uto-stack/fork/bridge"
)

// Events returns the sandbox's events from now until it ends, or ctx does. They
// queue in the sandbox, so a slow reader loses the oldest, as of any stack.
func (c Container) Events(ctx context.Context) (iter.Seq[bridge.Event], error) {
	var stderr bytes.Buffer
	ctx, cancel := context.WithCancel(ctx)
	cmd := c.command(ctx, "events", &stderr)
	stdout, err := cmd.StdoutPipe()
	if err == nil {
		err = cmd.Start()
	}
	if err != nil {
		cancel()
		return nil, c.noAnswer(err, &stderr)
	}
	lines := bufio.NewScanner(stdout)
	if !lines.Scan() { // an empty line says that the stream has begun
		defer cancel()
		return nil, c.noAnswer(cmd.Wait(), &stderr)
	}
	context.AfterFunc(ctx, func() { _ = cmd.Wait() })
	return func(yield func(bridge.Event) bool) {
		defer cancel()
		for lines.Scan() {
			var event bridge.Event
			// The end of the sandbox may cut the last line short.
			if json.Unmarshal(lines.Bytes(), &event) != nil || !yield(event) {
				return
			}
		}
	}, nil
}
