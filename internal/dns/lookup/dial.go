package lookup

import (
	"cmp"
	"context"
	"errors"
	"math"
	"net/netip"
	"time"
)

// headStart is how long an address is tried alone (RFC 8305, 5).
const headStart = 250 * time.Millisecond

// DialAny returns the first connection that any of addrs accepts. Attempts
// overlap, so that a silent address does not hold up the rest for minutes.
// A connection that comes too late is aborted. If all fail, their errors are joined.
func DialAny[Conn interface{ Abort() }](ctx context.Context, addrs []netip.Addr, port uint16, dial func(context.Context, netip.AddrPort) (Conn, error)) (Conn, error) {
	conn, failures := Attempts[Conn]{
		Count: len(addrs),
		Try:   func(ctx context.Context, i int) (Conn, error) { return dial(ctx, netip.AddrPortFrom(addrs[i], port)) },
		Patience: func(i int) time.Duration {
			if i == len(addrs)-1 {
				return math.MaxInt64 // TCP decides when to give up.
			}
			return headStart
		},
		Discard: Conn.Abort,
	}.First(ctx)
	if failures != nil {
		return conn, cmp.Or(ctx.Err(), errors.Join(failures...))
	}
	return conn, nil
}
