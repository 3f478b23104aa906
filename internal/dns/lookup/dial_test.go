package lookup

import (
	"context"
	"net/netip"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"
	"time"
)

type conn struct{ aborted atomic.Bool }

func (c *conn) Abort() { c.aborted.Store(true) }

func TestEveryAddressIsTriedAndLatecomersAreReset(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		slow, closed, open := netip.MustParseAddr("fd00::1"), netip.MustParseAddr("10.0.0.1"), netip.MustParseAddr("10.0.0.2")
		winner, latecomer, began := new(conn), new(conn), time.Now()
		dial := func(ctx context.Context, to netip.AddrPort) (*conn, error) {
			switch to.Addr() {
			case slow:
				<-ctx.Done()
				return latecomer, nil
			case closed:
				return nil, syscall.ECONNREFUSED
			}
			return winner, nil
		}
		got, err := DialAny(t.Context(), []netip.Addr{slow, closed, open}, 80, dial)
		if got != winner || time.Since(began) != headStart {
			t.Errorf("got %v, %v after %v", got, err, time.Since(began))
		}
		if !latecomer.aborted.Load() || winner.aborted.Load() {
			t.Error("want only the latecomer reset")
		}
	})
}
