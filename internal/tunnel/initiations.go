package tunnel

import (
	"cmp"
	"encoding/binary"
	"math/rand/v2"
	"sync"
	"time"

	"golang.zx2c4.com/wireguard/device"
)

const (
	// initialRTT stands for a round trip that has not been measured (RFC 9002, 6.2.2).
	initialRTT = 333 * time.Millisecond
	// longestRTT bounds the harm of an initiation that an outage has held up.
	longestRTT = 3 * time.Second
	// leastSpacing leaves room for jitter. A peer takes an initiation that follows another within
	// HandshakeInitationRate for a flood.
	leastSpacing = 3 * device.HandshakeInitationRate

	// The sender's index in an initiation, and its echo in the response (5.4.2, 5.4.3).
	initiationSender, responseReceiver = 4, 8
)

// initiations remembers the latest handshake initiations to a peer. An initiation is the
// only message that every WireGuard must answer, so it serves as the probe of a path.
type initiations struct {
	mu     sync.Mutex
	sent   [32]initiation
	last   int
	lastAt time.Time
	// rtts has the latest samples of the round trip, the newest first. That one was taken at sampledAt.
	rtts      [4]time.Duration
	sampledAt time.Time
	// jitter is not zero if the peer has sent an initiation since the last of ours. Two that cross void each other.
	jitter time.Duration
}

type initiation struct {
	index uint32
	at    time.Time
	// trial is the path that it tries, unless it is nil.
	trial *Path
}

func (s *initiations) onSend(message []byte, trial *Path) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.last = (s.last + 1) % len(s.sent)
	s.lastAt, s.jitter = time.Now(), 0
	s.sent[s.last] = initiation{binary.LittleEndian.Uint32(message[initiationSender:]), s.lastAt, trial}
}

// onReceive reports whether a message answers an initiation. wireguard-go takes only
// the answer to the last one, but any shows the round trip, and so how far apart they must go.
func (s *initiations) onReceive(message []byte) (trial *Path, isAnswer bool) {
	if message[0] == device.MessageTransportType {
		return nil, false
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if message[0] == device.MessageInitiationType {
		s.jitter = rand.N(2 * s.roundTripLocked())
	}
	for i, sent := range s.sent {
		if message[0] == device.MessageResponseType && !sent.at.IsZero() && sent.index == binary.LittleEndian.Uint32(message[responseReceiver:]) {
			copy(s.rtts[1:], s.rtts[:])
			s.rtts[0], s.sampledAt, s.sent[i] = min(max(time.Since(sent.at), 1), longestRTT), time.Now(), initiation{}
			return sent.trial, true
		}
	}
	return nil, false
}

// roundTrip is the least of the latest samples, as one may have waited in a queue.
func (s *initiations) roundTrip() time.Duration {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.roundTripLocked()
}

func (s *initiations) roundTripLocked() time.Duration {
	least := cmp.Or(s.rtts[0], initialRTT)
	for _, rtt := range s.rtts {
		least = min(least, cmp.Or(rtt, least))
	}
	return least
}

// patience is how long the path may take to answer, beyond the peer's own delay.
func (s *initiations) patience() time.Duration {
	s.mu.Lock()
	defer s.mu.Unlock()
	return 2*s.roundTripLocked() + s.jitter
}

// nextAt is the earliest time for another initiation, which makes the answer to the last one useless.
// A sample from the present search counts in full, or no handshake might ever end.
func (s *initiations) nextAt(silentSince time.Time) time.Time {
	s.mu.Lock()
	defer s.mu.Unlock()
	rtt := s.roundTripLocked()
	if s.sampledAt.After(silentSince) {
		rtt = s.rtts[0]
	}
	return s.lastAt.Add(max(leastSpacing, rtt*3/2))
}

// floodEndsAt is the same for a host that has moved, which cannot get that answer anyway.
func (s *initiations) floodEndsAt() time.Time {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.lastAt.Add(leastSpacing)
}

// initiate sends one initiation to each of some endpoints. The peer answers the copy that comes
// first, and takes the others for replays (5.1). wireguard-go itself sends only one in 5 s.
func (t *Tunnel) initiate(p *peer, trial *Path, to ...Endpoint) {
	initiation, err := t.device.CreateMessageInitiation(p.device)
	if err != nil {
		return // The peer's key is unusable, which warnOfSilence will show.
	}
	message, _ := binary.Append(nil, binary.LittleEndian, initiation) // The struct has a fixed size.
	var macs device.CookieGenerator
	macs.Init(device.NoisePublicKey(p.PublicKey))
	macs.AddMacs(message)
	p.traffic.initiations.onSend(message, trial)
	for _, endpoint := range to {
		_ = t.config.Transport.Send([][]byte{message}, endpoint) // A path that fails is one that does not answer.
	}
}
