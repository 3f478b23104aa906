package lablink

import (
	"context"

	"github.com/uto-stack/uto-stack/internal/lab/emulator"
	"github.com/uto-stack/uto-stack/internal/lab/realtime"
)

// awaitStart carries packets until one starts the clock, which it hands on to path.
// It has a link of its own, so that the run's clock, random numbers and counters
// do not depend on how long the wait was.
func awaitStart(ctx context.Context, config realtime.Config, path *emulator.Path, starts func(packet []byte) bool) error {
	idle, err := realtime.New(config)
	if err != nil {
		return err
	}
	ctx, start := context.WithCancel(ctx)
	defer start()
	divertTo := func(direction *emulator.Link) func([]byte) []byte {
		return func(packet []byte) []byte {
			if ctx.Err() == nil && !starts(packet) {
				return packet
			}
			start()
			direction.Send(packet)
			return nil
		}
	}
	idle.Path.Up.Filter, idle.Path.Down.Filter = divertTo(path.Up), divertTo(path.Down)
	return idle.Run(ctx)
}
