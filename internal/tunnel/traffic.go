package tunnel

import (
	"encoding/binary"
	"net/netip"
	"sync/atomic"
	"time"

	"golang.zx2c4.com/wireguard/conn"
	"golang.zx2c4.com/wireguard/device"
)

const (
	// replyWindow is the time after a datagram from a peer in which one to it may be
	// only an ACK, which gets no answer (RFC 9293, 3.8.6.3).
	replyWindow = 500 * time.Millisecond
	// longestAnswer is how long a peer may take to answer before the path counts as down.
	longestAnswer = time.Second

	// quietBeforeClose without a datagram means that wireguard-go's queues are empty.
	quietBeforeClose = 10 * time.Millisecond
	longestClose     = 500 * time.Millisecond
)

// traffic dates the datagrams to and from one peer.
type traffic struct {
	// receivedAt is in nanoseconds since the bind was made.
	receivedAt atomic.Int64
	// askedAt dates the first datagram since then that should get an answer, or is nil.
	askedAt atomic.Pointer[time.Time]
	// awaited is set while an answer would be news.
	awaited atomic.Bool
	// carried is set by each datagram to the peer that holds a packet.
	carried atomic.Bool
	// receiver names the keys of the latest transport message from the peer (5.4.6).
	receiver atomic.Uint32
	// initiated is set by each handshake initiation, of which wireguard-go sends one in 5 s at most.
	initiated atomic.Bool
	// initiationLeftAt dates the last initiation that the host had a route for, or is nil.
	initiationLeftAt atomic.Pointer[time.Time]
}

func (t *traffic) isUnanswered() bool {
	askedAt := t.askedAt.Load()
	return askedAt != nil && time.Since(*askedAt) > longestAnswer
}

func (t *traffic) answered() {
	t.askedAt.Store(nil)
	t.awaited.Store(false)
}

// activity signals the first traffic since a reset. Further traffic costs one load.
type activity struct {
	seen  atomic.Bool
	began chan struct{}
}

func (a *activity) note() {
	if !a.seen.Load() && !a.seen.Swap(true) {
		wake(a.began)
	}
}

func (a *activity) reset() { a.seen.Store(false) }

// wake signals on a channel with room for one, and never waits.
func wake(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// watchedBind notes each peer's traffic by its endpoint. Datagrams are not yet
// authenticated here, so one only ever causes a reading of wireguard-go's status.
type watchedBind struct {
	conn.Bind
	epoch time.Time
	peers atomic.Pointer[map[netip.AddrPort]*traffic]
	// unexpected signals a datagram from an unknown endpoint, from an awaited peer, or with new keys.
	unexpected chan struct{}
	// activity is of what goes to the peers, or waits for their keys.
	activity activity
	sends    atomic.Uint64
}

func newWatchedBind(bind conn.Bind) *watchedBind {
	b := &watchedBind{Bind: bind, epoch: time.Now(), unexpected: make(chan struct{}, 1)}
	b.activity.began = make(chan struct{}, 1)
	b.setPeers(nil)
	return b
}

func (b *watchedBind) setPeers(peers []*peer) {
	byEndpoint := make(map[netip.AddrPort]*traffic, len(peers))
	for _, p := range peers {
		byEndpoint[p.endpoint] = &p.traffic
	}
	b.peers.Store(&byEndpoint)
}

func (b *watchedBind) trafficOf(e conn.Endpoint) *traffic {
	return (*b.peers.Load())[e.(Endpoint).Remote()]
}

func (b *watchedBind) Open(port uint16) ([]conn.ReceiveFunc, uint16, error) {
	receivers, port, err := b.Bind.Open(port)
	for i, receive := range receivers {
		receivers[i] = func(datagrams [][]byte, sizes []int, from []conn.Endpoint) (int, error) {
			n, err := receive(datagrams, sizes, from)
			for j, e := range from[:n] {
				// A handshake may be another peer's, to which a NAT has given this endpoint.
				if isHandshake := datagrams[j][0] != device.MessageTransportType; isHandshake || j == 0 || e != from[j-1] {
					b.onReceive(e, isHandshake, binary.LittleEndian.Uint32(datagrams[j][device.MessageTransportOffsetReceiver:]))
				}
			}
			return n, err
		}
	}
	return receivers, port, err
}

func (b *watchedBind) onReceive(from conn.Endpoint, isHandshake bool, receiver uint32) {
	t := b.trafficOf(from)
	if t != nil {
		t.receivedAt.Store(int64(time.Since(b.epoch)))
		t.askedAt.Store(nil)
	}
	// For the responder, a handshake ends with the first message that has the new keys.
	if t == nil || isHandshake || t.receiver.Swap(receiver) != receiver || t.awaited.Load() {
		wake(b.unexpected)
	}
}

func (b *watchedBind) Send(datagrams [][]byte, to conn.Endpoint) error {
	b.sends.Add(1)
	// Keepalives, handshake responses and cookies get no answer (6.5).
	last := datagrams[len(datagrams)-1]
	initiates := last[0] == device.MessageInitiationType
	asks := initiates || last[0] == device.MessageTransportType && len(last) > device.MessageKeepaliveSize
	t := b.trafficOf(to)
	if asks && t != nil {
		if initiates {
			t.initiated.Store(true)
		} else {
			t.carried.Store(true)
		}
		if t.askedAt.Load() == nil && time.Since(b.epoch)-time.Duration(t.receivedAt.Load()) > replyWindow {
			t.askedAt.Store(new(time.Now()))
		}
		b.activity.note()
	}
	err := b.Bind.Send(datagrams, to)
	if initiates && t != nil && err == nil {
		t.initiationLeftAt.Store(new(time.Now()))
	}
	return err
}

// awaitQuiet lets the resets of a closing stack out, as wireguard-go drops its queues when it closes.
func (b *watchedBind) awaitQuiet() {
	for range longestClose / quietBeforeClose {
		before := b.sends.Load()
		time.Sleep(quietBeforeClose)
		if b.sends.Load() == before {
			return
		}
	}
}
