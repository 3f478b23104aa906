// Package watch notices when a Linux host moves to another network.
//
// A move is a change in the gateway, the subnet or the outgoing interface of
// the best usable default route in the main routing table, IPv4 or IPv6.
package watch

import (
	"context"
	"fmt"
)

// Event is what has happened to the host's path to the network.
type Event int

const (
	nothing Event = iota
	// LinkUp means that the path works again, or for the first time.
	LinkUp
	// Moved means that the path is another one.
	Moved
)

// Run watches the network namespace of the calling thread, and needs no
// privilege. It calls report on the calling goroutine, once for a whole burst
// of changes. It returns the context's error when that ends, or else why it
// cannot watch: on any system but Linux it does so at once.
func Run(ctx context.Context, report func(Event)) error {
	err := run(ctx, report)
	if ctx.Err() != nil {
		return ctx.Err()
	}
	return fmt.Errorf("watch for moves: %w", err)
}
