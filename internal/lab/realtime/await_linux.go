package realtime

import (
	"context"

	"github.com/uto-stack/uto-stack/internal/lab/emulator"
)

// AwaitClient carries packets until a client sends one to another host, and leaves that on
// the path for [Link.Run]. It does so on a link of its own, so that this one's clock,
// random numbers and counters do not depend on how long the wait was.
func (l *Link) AwaitClient(ctx context.Context) error {
	idle, err := New(l.config)
	if err != nil {
		return err
	}
	ctx, start := context.WithCancel(ctx)
	defer start()
	divertTo := func(direction *emulator.Link) func([]byte) []byte {
		return func(packet []byte) []byte {
			_, to := addresses(packet)
			if direction == l.Path.Up && to.IsGlobalUnicast() {
				start()
			}
			if ctx.Err() == nil {
				return packet
			}
			direction.Send(packet)
			return nil
		}
	}
	idle.Path.Up.Filter, idle.Path.Down.Filter = divertTo(l.Path.Up), divertTo(l.Path.Down)
	return idle.Run(ctx)
}
