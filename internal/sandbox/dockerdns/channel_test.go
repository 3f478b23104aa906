package dockerdns

import (
	"context"
	"net"
	"net/netip"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/uto-stack/uto-stack/internal/checks/fuzz"
	"github.com/uto-stack/uto-stack/internal/checks/must"
	"github.com/uto-stack/uto-stack/internal/dns"
)

// connect returns a channel whose other end answers with resolve.
func connect(t *testing.T, resolve dns.Resolver) *channel {
	near, far := net.Pipe()
	t.Cleanup(func() { _ = near.Close() })
	c := newChannel(near)
	go c.receive(resolve)
	go newChannel(far).receive(resolve)
	return c
}

func TestAnswersFindTheirQueriesAndTheExcessIsDropped(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		// The answers come in another order than the queries.
		c := connect(t, func(_ context.Context, q dns.Query) []byte {
			n, _ := strconv.Atoi(string(q.Message))
			time.Sleep(time.Second - time.Duration(n))
			return q.Message
		})
		var askers sync.WaitGroup
		var answered atomic.Int32
		for n := range maxQueries + 10 {
			askers.Go(func() {
				switch got := string(c.ask(t.Context(), dns.Query{Message: []byte(strconv.Itoa(n))})); got {
				case strconv.Itoa(n):
					answered.Add(1)
				case "":
				default:
					t.Errorf("query %d got the answer to %s", n, got)
				}
			})
		}
		askers.Wait()
		if answered.Load() != maxQueries || len(c.waiting) != 0 {
			t.Errorf("%d were answered and %d still wait, want %d and none", answered.Load(), len(c.waiting), maxQueries)
		}
	})
}

func FuzzChannelOutlastsAnyPacket(f *testing.F) {
	fuzz.Run(f, func(t *testing.T, packet []byte) {
		synctest.Test(t, func(t *testing.T) {
			c := connect(t, func(_ context.Context, q dns.Query) []byte {
				return []byte(q.Client.Addr().String() + " " + strconv.FormatBool(q.TCP))
			})
			must.Get(c.socket.Write(packet))
			synctest.Wait()
			if got := string(c.ask(t.Context(), dns.Query{TCP: true, Client: netip.MustParseAddrPort("192.0.2.1:1")})); got != "192.0.2.1 true" {
				t.Errorf("the other end saw %q, want the query's client and TCP", got)
			}
		})
	}, []byte{1}, []byte("\x02\x00\x00\x00\x01\x00\x00\x00\x00an answer"), []byte("\x00\x00\x00\x00\x01\x7f\x00\x00\x01a query"))
}
