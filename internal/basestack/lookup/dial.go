package lookup

import (
	"context"
	"errors"
	"net/netip"
	"time"
)

// headStart is how long an address is tried alone (RFC 8305, 5).
const headStart = 250 * time.Millisecond

// DialAny returns the first connection that any of addrs accepts. Attempts
// overlap, so that a silent address does not hold up the rest for minutes.
// A connection that comes too late is aborted. If all fail, their errors are joined.
func DialAny[Conn interface{ Abort() }](ctx context.Context, addrs []netip.Addr, port uint16, dial func(context.Context, netip.AddrPort) (Conn, error)) (none Conn, _ error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	type attempt struct {
		conn Conn
		err  error
	}
	finished := make(chan attempt)
	var failures []error
	for started := 0; len(failures) < len(addrs); {
		var next <-chan time.Time
		if started < len(addrs) {
			to := netip.AddrPortFrom(addrs[started], port)
			started++
			next = time.After(headStart)
			go func() {
				conn, err := dial(ctx, to)
				select {
				case finished <- attempt{conn, err}:
				case <-ctx.Done():
					if err == nil {
						conn.Abort()
					}
				}
			}()
		}
		select {
		case a := <-finished:
			if a.err == nil {
				return a.conn, nil
			}
			failures = append(failures, a.err)
		case <-next:
		case <-ctx.Done():
			return none, ctx.Err()
		}
	}
	return none, errors.Join(failures...)
}
