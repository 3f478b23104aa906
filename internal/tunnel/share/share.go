// Package share lets several stacks use one tunnel, and its one inner address, at once.
//
// It passes their packets unchanged, so each stack keeps its own TCP. A packet's local port
// says whose it is. Each user gets a range for its ephemeral ports, and any other port belongs
// to the first user that sends from it, until that user detaches.
package share

import (
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/uto-stack/uto-stack/internal/tunnel"
)

// longestDetach bounds the wait for the last packets of a user that goes on sending.
const longestDetach = 500 * time.Millisecond

// User is the link of one stack. Neither method may wait, or it would hold up the other users.
type User interface {
	// TryRead is [tunnel.Inside]'s Read, but returns 0 if there is no packet. It is called
	// after [Attachment.Ready], until it does.
	TryRead(packets [][]byte, sizes []int, offset int) int
	// Deliver is [tunnel.Inside]'s Write. It drops what it has no room for.
	Deliver(packets [][]byte, offset int)
}

// Inside is a [tunnel.Inside] with any number of users. It has no goroutine and no buffer:
// the users read and write wireguard-go's buffers, on its goroutines.
type Inside struct {
	log    func(line string)
	ready  chan struct{}
	closed chan struct{}
	// turn counts the users that Read has asked, and belongs to it.
	turn int

	mu sync.Mutex
	// users is replaced whole, and has the oldest first.
	users     []*Attachment
	ports     portTable
	fragments fragmentTable
}

// Attachment is one user's place in the tunnel.
type Attachment struct {
	// FirstPort and LastPort bound the ephemeral ports that the user's stack must choose from.
	FirstPort, LastPort uint16

	inside *Inside
	user   User
	report func(tunnel.Change)
	// ready is set while the user may have packets.
	ready, detaching atomic.Bool
	// drained signals that a user that is detaching has no more.
	drained chan struct{}
	// warned belongs to Read.
	warned bool
}

// New returns an inside that has no user yet.
func New(log func(line string)) *Inside {
	return &Inside{log: log, ready: make(chan struct{}, 1), closed: make(chan struct{}), ports: portTable{owners: map[uint16]*Attachment{}}}
}

// Attach adds a user, whose TCP learns of the tunnel's changes through report. many asks for a large range of ports.
func (s *Inside) Attach(user User, many bool, report func(tunnel.Change)) (*Attachment, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	a := &Attachment{inside: s, user: user, report: report, drained: make(chan struct{}, 1)}
	if err := s.ports.assignRange(a, many); err != nil {
		return nil, err
	}
	s.users = append(slices.Clip(s.users), a)
	return a, nil
}

// Ready says that the user has a packet to send. It never waits.
func (a *Attachment) Ready() {
	a.ready.Store(true)
	signal(a.inside.ready)
}

// Detach lets the user's last packets out, such as the resets of a stack that has closed, and frees its ports.
func (a *Attachment) Detach() {
	s := a.inside
	a.detaching.Store(true)
	a.Ready()
	select {
	case <-a.drained:
	case <-s.closed:
	case <-time.After(longestDetach):
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.users = slices.DeleteFunc(slices.Clone(s.users), func(other *Attachment) bool { return other == a })
	s.ports.release(a)
}

// Report is for the field of that name in [tunnel.Config]. It tells all users at once, as one may be slow.
func (s *Inside) Report(change tunnel.Change) {
	var reports sync.WaitGroup
	for _, a := range s.attached() {
		reports.Go(func() { a.report(change) })
	}
	reports.Wait()
}

// Read implements [tunnel.Inside]. The users that have packets take turns, with one batch each.
func (s *Inside) Read(packets [][]byte, sizes []int, offset int) (int, error) {
	for {
		users := s.attached()
		for range users {
			s.turn = (s.turn + 1) % len(users)
			a := users[s.turn]
			if n := a.take(packets, sizes, offset); n > 0 {
				s.dropForeign(a, packets[:n], sizes, offset)
				return n, nil
			}
		}
		select {
		case <-s.ready:
		case <-s.closed:
			return 0, os.ErrClosed
		}
	}
}

func (a *Attachment) take(packets [][]byte, sizes []int, offset int) int {
	if !a.ready.Swap(false) {
		return 0
	}
	detaching := a.detaching.Load() // first, so that what the user sent before Detach is read
	n := a.user.TryRead(packets, sizes, offset)
	if n > 0 {
		a.ready.Store(true)
	} else if detaching {
		signal(a.drained)
	}
	return n
}

// Write implements [tunnel.Inside]. Consecutive packets for one user stay one batch, so that it can join them.
func (s *Inside) Write(packets [][]byte, offset int) (int, error) {
	for rest := packets; len(rest) > 0; {
		users, n := s.nextBatch(rest, offset)
		for _, a := range users {
			a.user.Deliver(rest[:n], offset)
		}
		rest = rest[n:]
	}
	return len(packets), nil
}

// Close implements [tunnel.Inside].
func (s *Inside) Close() error {
	close(s.closed)
	return nil
}

func (s *Inside) attached() []*Attachment {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.users
}

// signal is for a channel with room for one, and never waits.
func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
