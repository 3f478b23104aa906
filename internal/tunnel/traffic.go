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
	// fullDatagram is the least size of a full segment in the tunnel. A stream seldom ends with one.
	fullDatagram = 1200

	// quietBeforeClose without a datagram means that wireguard-go's queues are empty.
	quietBeforeClose = 10 * time.Millisecond
	longestClose     = 500 * time.Millisecond
)

// A stamp is a time that goroutines share, or zero.
type stamp struct{ at atomic.Pointer[time.Time] }

func (s *stamp) store(t time.Time) { s.at.Store(&t) }
func (s *stamp) clear()            { s.at.Store(nil) }

func (s *stamp) load() time.Time {
	if at := s.at.Load(); at != nil {
		return *at
	}
	return time.Time{}
}

// traffic dates the datagrams to and from one peer.
type traffic struct {
	// askedAt dates the first datagram since receivedAt after which another should come.
	receivedAt, sentAt, askedAt stamp
	// dataWaits is set if TCP is waiting for that one.
	dataWaits atomic.Bool
	// falseAlarms counts the silences in a row that were the server's, and not the path's.
	falseAlarms atomic.Int32
	// awaited is set while an answer would be news.
	awaited atomic.Bool
	// wasAnswered is set by an answer to any of the initiations of a search.
	wasAnswered atomic.Bool
	// carried is set by each datagram to the peer that holds a packet.
	carried atomic.Bool
	// receiver names the keys of the latest transport message from the peer (5.4.6).
	receiver atomic.Uint32

	// path is nil unless the peer is dialed. It takes the place of the path in wireguard-go's
	// endpoint, which follows each datagram, and so would turn back at a late one.
	path        atomic.Pointer[Path]
	initiations initiations
	// lastTo is where wireguard-go has last sent to a dialed peer. That may be a connection which the peer has dialed.
	lastTo atomic.Pointer[Endpoint]
}

func (t *traffic) answered() {
	t.askedAt.clear()
	t.dataWaits.Store(false)
	t.wasAnswered.Store(false)
	t.awaited.Store(false)
}

func (t *traffic) ask(now time.Time, dataWaits bool) {
	if t.askedAt.load().IsZero() {
		t.askedAt.store(now)
	}
	if dataWaits {
		t.dataWaits.Store(true)
	}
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

// watchedBind notes each peer's traffic by its endpoint. Datagrams are not yet authenticated here. So
// one causes a reading of wireguard-go's status, and changes the path only if it has one of our random indices.
type watchedBind struct {
	Transport
	peers atomic.Pointer[map[netip.AddrPort]*traffic]
	// unexpected signals a datagram from an unknown endpoint, from an awaited peer, or with new keys.
	unexpected chan struct{}
	// activity is of what goes to the peers, or waits for their keys.
	activity activity
	// asking is set when the inside has sent a packet that TCP must answer, and hadData
	// when a packet other than an ACK has passed in either direction.
	asking, hadData atomic.Bool
	sends           atomic.Uint64
}

func newWatchedBind(transport Transport) *watchedBind {
	b := &watchedBind{Transport: transport, unexpected: make(chan struct{}, 1)}
	b.activity.began = make(chan struct{}, 1)
	b.setPeers(nil)
	transport.KnowPeersBy(func(remote netip.AddrPort) bool { return (*b.peers.Load())[remote] != nil })
	return b
}

func (b *watchedBind) setPeers(peers []*peer) {
	byEndpoint := make(map[netip.AddrPort]*traffic, len(peers))
	for _, p := range peers {
		for _, addr := range p.addrs {
			byEndpoint[addr] = &p.traffic
		}
	}
	for _, p := range peers {
		byEndpoint[p.endpoint] = &p.traffic
	}
	b.peers.Store(&byEndpoint)
}

func (b *watchedBind) trafficOf(e Endpoint) *traffic { return (*b.peers.Load())[e.Remote()] }

func (b *watchedBind) Open(port uint16) ([]conn.ReceiveFunc, uint16, error) {
	receivers, port, err := b.Transport.Open(port)
	for i, receive := range receivers {
		receivers[i] = func(datagrams [][]byte, sizes []int, from []conn.Endpoint) (int, error) {
			n, err := receive(datagrams, sizes, from)
			for j, e := range from[:n] {
				// A handshake may be another peer's, to which a NAT has given this endpoint.
				if sizes[j] >= device.MinMessageSize && (datagrams[j][0] != device.MessageTransportType || j == n-1 || e != from[j+1]) {
					b.onReceive(e.(Endpoint), datagrams[j][:sizes[j]])
				}
			}
			return n, err
		}
	}
	return receivers, port, err
}

func (b *watchedBind) onReceive(from Endpoint, message []byte) {
	t, now := b.trafficOf(from), time.Now()
	if t == nil {
		wake(b.unexpected)
		return
	}
	// For the responder, a handshake ends with the first message that has the new keys.
	isTransport, receiver := message[0] == device.MessageTransportType, binary.LittleEndian.Uint32(message[device.MessageTransportOffsetReceiver:])
	hasOldKeys := isTransport && t.receiver.Swap(receiver) == receiver
	path := t.path.Load()
	if path != nil {
		b.choosePath(t, from, message, hasOldKeys)
		if isTransport && t.falseAlarms.Load() > 0 && t.dataWaits.Load() && now.Sub(t.askedAt.load()) < leastPatience+t.initiations.patience() {
			t.falseAlarms.Store(0)
		}
	}
	t.receivedAt.store(now)
	if !t.awaited.Load() {
		t.askedAt.clear()
		t.dataWaits.Store(false)
		if path != nil && len(message) >= fullDatagram {
			t.ask(now, true)
		}
	}
	if !hasOldKeys || t.awaited.Load() {
		wake(b.unexpected)
	}
}

// choosePath switches before wireguard-go sends again, as a datagram on the old path would turn the peer back.
func (b *watchedBind) choosePath(t *traffic, from Endpoint, message []byte, hasOldKeys bool) {
	trial, isAnswer := t.initiations.onReceive(message)
	switch {
	case trial != nil:
		// The answer may come by the path in use, if our ACKs have reached the peer meanwhile.
		t.path.Store(trial)
	case t.awaited.Load() && (isAnswer || hasOldKeys):
		t.path.Store(new(from.Path()))
		t.wasAnswered.Store(isAnswer)
	}
}

func (b *watchedBind) Send(datagrams [][]byte, endpoint conn.Endpoint) error {
	b.sends.Add(1)
	to := endpoint.(Endpoint)
	t := b.trafficOf(to)
	if t == nil {
		return b.Transport.Send(datagrams, to)
	}
	now, path, last := time.Now(), t.path.Load(), datagrams[len(datagrams)-1]
	t.sentAt.store(now)
	// Keepalives, handshake responses and cookies get no answer (6.5).
	initiates, carries := last[0] == device.MessageInitiationType, last[0] == device.MessageTransportType && len(last) > device.MessageKeepaliveSize
	if carries {
		t.carried.Store(true)
	}
	if initiates || carries {
		if dataWaits := path != nil && b.asking.Swap(false); dataWaits || now.Sub(t.receivedAt.load()) > replyWindow {
			t.ask(now, dataWaits)
		}
		b.activity.note()
	}
	if path != nil && *path != to.Path() {
		to = b.Via(to.Remote(), *path)
	}
	if last := t.lastTo.Load(); path != nil && (last == nil || *last != to) {
		t.lastTo.Store(new(to))
	}
	if initiates {
		t.initiations.onSend(last, nil)
	}
	return b.Transport.Send(datagrams, to)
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
