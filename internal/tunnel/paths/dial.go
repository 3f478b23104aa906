package paths

import (
	"context"
	"net/netip"
	"slices"
	"sync"
	"time"

	"golang.zx2c4.com/wireguard/device"
)

const (
	// staleAfter is how long a TCP carrier may leave an initiation unanswered. The kernel would
	// back off for as long as the outage has lasted, and a new connection starts afresh.
	staleAfter = time.Second
	// Dials overlap, so that the end of an outage shows at once, and a long round trip still succeeds.
	dialSpacing = 200 * time.Millisecond
	dialTimeout = 4 * time.Second
	// unusedAfter is when a carrier that sends nothing is closed. It is above the usual PersistentKeepalive.
	unusedAfter = time.Minute
)

// A dialer keeps one carrier to a destination, from the first message that needs it.
type dialer struct {
	carriers *carriers
	to       *endpoint
	ctx      context.Context

	mu sync.Mutex
	// carrier is nil until a dial succeeds. pending is the message that the next one starts with.
	carrier *carrier
	pending []byte
	// askedAt dates the first initiation since heardAt, unless it is zero.
	sentAt, dialedAt, heardAt, askedAt time.Time
}

func (c *carriers) dialerFor(to *endpoint) *dialer {
	c.mu.Lock()
	defer c.mu.Unlock()
	key := destination{to.Remote(), to.path}
	if c.dialed[key] == nil {
		ctx, cancel := context.WithCancel(c.ctx)
		d := &dialer{carriers: c, to: to, ctx: ctx}
		c.dialed[key] = d
		go func() {
			d.awaitDisuse()
			c.mu.Lock()
			defer c.mu.Unlock()
			delete(c.dialed, key)
			cancel()
		}()
	}
	return c.dialed[key]
}

func (d *dialer) awaitDisuse() {
	for left := unusedAfter; left > 0; {
		select {
		case <-time.After(left):
		case <-d.ctx.Done():
			return
		}
		d.mu.Lock()
		left = unusedAfter - time.Since(d.sentAt)
		d.mu.Unlock()
	}
}

func (d *dialer) send(messages [][]byte) {
	d.mu.Lock()
	defer d.mu.Unlock()
	now, last := time.Now(), messages[len(messages)-1]
	initiates := last[0] == device.MessageInitiationType
	d.sentAt = now
	if initiates && d.askedAt.IsZero() {
		d.askedAt = now
	}
	if c := d.carrier; c != nil && c.ctx.Err() == nil && (!c.isStream || !initiates || now.Sub(d.askedAt) < staleAfter) {
		c.send(messages)
		return
	}
	if initiates || d.pending == nil || d.pending[0] != device.MessageInitiationType {
		d.pending = slices.Clone(last)
	}
	if now.Sub(d.dialedAt) >= dialSpacing {
		d.dialedAt = now
		go d.dial(now)
	}
}

// dial reports no failure, as the tunnel takes that for silence.
func (d *dialer) dial(startedAt time.Time) {
	network, remote := "udp", d.to.Remote()
	if port := d.to.path.TCPPort; port != 0 {
		network, remote = "tcp", netip.AddrPortFrom(remote.Addr(), port)
	}
	host := hostDialer(network, remote.Addr(), d.to.path.Link, d.carriers.mark)
	host.Timeout, host.KeepAlive = dialTimeout, -1
	conn, err := host.DialContext(d.ctx, network, remote.String())
	if err != nil {
		return
	}
	c := newCarrier(d.ctx, conn)
	if !d.adopt(c, startedAt) {
		c.close()
		return
	}
	c.read(func(message []byte) bool {
		d.mu.Lock()
		d.heardAt, d.askedAt = time.Now(), time.Time{}
		d.mu.Unlock()
		d.carriers.deliver(message, d.to)
		return true
	})
}

// adopt replaces the carrier, unless that has answered or been replaced since the dial started.
func (d *dialer) adopt(c *carrier, startedAt time.Time) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.carrier != nil {
		if d.heardAt.After(startedAt) && d.carrier.ctx.Err() == nil {
			return false
		}
		d.carrier.close()
	}
	if d.pending != nil {
		c.send([][]byte{d.pending})
	}
	d.carrier, d.pending, d.heardAt, d.askedAt = c, nil, time.Now(), time.Time{}
	return true
}
