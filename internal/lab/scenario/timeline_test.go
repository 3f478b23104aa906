package scenario

import (
	"cmp"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/uto-stack/uto-stack/internal/lab/emulator"
)

// lateScheduler runs each call a little less late than the one before.
type lateScheduler struct {
	now, late time.Duration
	calls     []call
}

type call struct {
	at  time.Duration
	run func()
}

func (s *lateScheduler) Now() time.Duration { return s.now }

func (s *lateScheduler) At(t time.Duration, f func()) {
	s.calls = append(s.calls, call{t, f})
	slices.SortStableFunc(s.calls, func(a, b call) int { return cmp.Compare(a.at, b.at) })
}

func (s *lateScheduler) run() {
	for len(s.calls) > 0 {
		next := s.calls[0]
		s.now, s.calls, s.late = max(s.now, next.at+s.late), s.calls[1:], s.late/2
		next.run()
	}
}

func newPath(t *testing.T, s emulator.Scheduler) *emulator.Path {
	t.Helper()
	p, err := emulator.New(s, emulator.Config{}, 1)
	if err != nil {
		t.Fatal(err)
	}
	return p
}

func TestPlayInterruptsThePathAndThenTells(t *testing.T) {
	const start = time.Hour
	s := &lateScheduler{now: start}
	p := newPath(t, s)
	var log []string
	note := func(what ...any) { log = append(log, fmt.Sprint(s.now-start, what)) }
	p.Up.Deliver = func(packet []byte) { note(string(packet)) }
	timeline := Timeline{
		{Kind: Stall, At: sec, For: sec},
		{Kind: Outage, At: 3 * sec, For: sec, Server: LinkUp},
		{Kind: Handover, At: 5 * sec, For: sec, To: emulator.Symmetric(0, 80*ms, 0), Old: emulator.Forward, Client: Moved},
	}
	if err := timeline.Play(s, p, func(side Side, n Notice) { note(side, n == Moved) }); err != nil {
		t.Fatal(err)
	}
	for i, name := range []string{"held", "lost", "forwarded"} {
		s.At(start+timeline[i].At+ms, func() { p.Up.Send([]byte(name)) })
	}
	s.run()
	if want := []string{"2s [held]", "4s [server false]", "6s [client true]", "6.04s [forwarded]"}; !slices.Equal(log, want) {
		t.Errorf("got %q, want %q", log, want)
	}
}

func TestNoEndIsToldBeforeThePathWorks(t *testing.T) {
	s := &lateScheduler{late: 10 * ms}
	p := newPath(t, s)
	timeline := Timeline{{Kind: Outage, At: sec, For: sec, Client: LinkUp}}
	if err := timeline.Play(s, p, func(Side, Notice) { p.Up.Send([]byte{0}) }); err != nil {
		t.Fatal(err)
	}
	s.run()
	if c := p.Up.Counters(); c.Delivered != 1 {
		t.Errorf("the packet sent on the notice did not arrive: %+v", c)
	}
}

func TestPlaySchedulesNothingOfABadTimeline(t *testing.T) {
	s := new(lateScheduler)
	if err := (Timeline{{At: sec}, {At: 0}}).Play(s, newPath(t, s), nil); err == nil || len(s.calls) > 0 {
		t.Errorf("error %v, and %d calls scheduled", err, len(s.calls))
	}
}
