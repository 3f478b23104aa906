package realtime

import (
	"context"

	"github.com/uto-stack/uto-stack/internal/lab/emulator"
)

// AwaitClient is [Link.Await] for a client's first packet to another host.
func (l *Link) AwaitClient(ctx context.Context) error {
	return l.Await(ctx, func(fromClient bool, packet []byte) bool {
		_, to := addresses(packet)
		return fromClient && to.IsGlobalUnicast()
	})
}

// Await carries packets until one is wanted, and leaves that on the path for [Link.Run].
// It does so on a link of its own, so that this one's clock, random numbers and
// counters do not depend on how long the wait was.
func (l *Link) Await(ctx context.Context, wanted func(fromClient bool, packet []byte) bool) error {
	idle, err := New(l.config)
	if err != nil {
		return err
	}
	ctx, start := context.WithCancel(ctx)
	defer start()
	divertTo := func(direction *emulator.Link) func([]byte) []byte {
		return func(packet []byte) []byte {
			if wanted(direction == l.Path.Up, packet) {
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
