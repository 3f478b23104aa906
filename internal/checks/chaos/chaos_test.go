package chaos

import (
	"errors"
	"flag"
	"fmt"
	"runtime"
	"runtime/debug"
	"testing"
	"time"

	"github.com/uto-stack/uto-stack/internal/lab/sim"
)

var (
	firstSeed    = flag.Uint64("seed", 1, "the first seed of the chaos test")
	seeds        = flag.Uint64("seeds", 300, "how many seeds the chaos test runs")
	mostFailures = flag.Int("failures", 1, "how many seeds may fail before the chaos test stops")
	showTrace    = flag.Bool("segments", false, "print every segment and event of the chaos test")
)

const (
	// calm is how long a connection has to finish once the last event is over.
	calm = 2 * time.Hour
	// afterClose is longer than FIN-WAIT-2 and TIME-WAIT together.
	afterClose = 3 * time.Minute
)

func TestChaos(t *testing.T) {
	goroutines, failures, seen := runtime.NumGoroutine(), 0, map[string]int{}
	for seed := *firstSeed; seed < *firstSeed+*seeds; seed++ {
		s := newStorm(seed)
		failure, leak := s.run(), leakedBuffers()
		if err := errors.Join(failure, leak); err != nil {
			t.Errorf("seed %d: %v\nrepeat it with: -run TestChaos -seed %[1]d -seeds 1 -segments", seed, err)
			// A leaked buffer would be reported again for every later seed.
			failures++
			if failures >= *mostFailures || leak != nil {
				return
			}
			continue
		}
		s.count(seen)
	}
	t.Logf("seeds by what happened in them: %v", seen)
	for what, count := range seen {
		if count == 0 && *seeds >= 300 {
			t.Errorf("no seed had %s", what)
		}
	}
	// A goroutine of the last stack may be on its way out.
	if left := runtime.NumGoroutine(); left > goroutines+runtime.GOMAXPROCS(0) {
		t.Errorf("%d goroutines are left, of %d at the start", left, goroutines)
	}
}

// run plays the storm, and says what went wrong.
func (s *storm) run() (err error) {
	defer func() {
		// A panic can leave an endpoint locked, and closing it would then hang.
		if cause := recover(); cause != nil {
			err = fmt.Errorf("panic: %v\n%s", cause, debug.Stack())
		} else if s.net != nil {
			s.net.Close()
		}
	}()
	s.net, err = sim.New(s.config)
	if err != nil {
		return err
	}
	if *showTrace {
		fmt.Printf("%+v\n", s.config)
		s.net.Watch = func(segment sim.Segment) { fmt.Println(segment) }
	}
	if err := s.connect(); err != nil {
		return err
	}
	client, server := s.apps[sim.Client], s.apps[sim.Server]
	over := s.scheduleEvents()
	s.runTo(over)
	s.net.RunUntil(calm, func() bool { return s.poll() || client.ended && server.ended })
	s.runTo(s.net.Now() + afterClose)
	if s.failure != nil {
		return s.failure
	}
	for _, a := range s.apps {
		if err := s.check(a); err != nil {
			return fmt.Errorf("%v: %w\nclient: %v\nserver: %v", a.side, err, client, server)
		}
	}
	return s.checkNothingIsLeft()
}

func (s *storm) runTo(t time.Duration) { s.net.RunUntil(t-s.net.Now(), s.poll) }

// poll gives the applications a turn, and reports whether the storm has failed.
func (s *storm) poll() bool {
	for _, a := range s.apps {
		if a != nil {
			a.poll()
		}
	}
	return s.failure != nil
}

// fail keeps the first error.
func (s *storm) fail(err error) {
	if s.failure == nil && err != nil {
		s.failure = err
	}
}

func (s *storm) logf(format string, args ...any) {
	if *showTrace {
		fmt.Printf("%11.6f # %s\n", s.net.Now().Seconds(), fmt.Sprintf(format, args...))
	}
}

// count notes the situations that the storm reached, so that the test cannot
// pass by never reaching them.
func (s *storm) count(seen map[string]int) {
	client, server, path := s.apps[sim.Client], s.apps[sim.Server], s.net.Path
	for what, happened := range map[string]bool{
		"a shut window":     client.wire.everShut || server.wire.everShut,
		"both windows shut": client.wire.everShut && server.wire.everShut,
		"a packet too big":  path.Up.Counters().TooBig+path.Down.Counters().TooBig > 0,
		"an ECN mark":       path.Up.Counters().Marked+path.Down.Counters().Marked > 0,
		"a timeout":         client.timedOut() || server.timedOut(),
		"a SYN cookie":      s.net.Server.Stack.Stats().TCP.ListenOverflowSynCookieRcvd.Value() > 0,
		"all data read":     client.Received() == server.total && server.Received() == client.total,
	} {
		seen[what] += map[bool]int{true: 1}[happened]
	}
}
