package chaos

import (
	"errors"
	"flag"
	"fmt"
	"runtime"
	"runtime/debug"
	"testing"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip"

	"github.com/uto-stack/uto-stack/internal/sim"
)

var (
	firstSeed = flag.Uint64("seed", 1, "the first seed of the chaos test")
	seeds     = flag.Uint64("seeds", 300, "how many seeds the chaos test runs")
	showTrace = flag.Bool("segments", false, "print every segment of the chaos test")
)

// calm is how long a connection has to finish once the last event is over.
const calm = 2 * time.Hour

func TestChaos(t *testing.T) {
	goroutines := runtime.NumGoroutine()
	for seed := *firstSeed; seed < *firstSeed+*seeds; seed++ {
		if err := errors.Join(newStorm(seed).weather(), leakedBuffers()); err != nil {
			t.Fatalf("seed %d: %v\nrepeat it with: -run TestChaos -seed %[1]d -seeds 1 -segments", seed, err)
		}
	}
	// A goroutine of the last stack may be on its way out.
	if left := runtime.NumGoroutine(); left > goroutines+runtime.GOMAXPROCS(0) {
		t.Errorf("%d goroutines are left, of %d at the start", left, goroutines)
	}
}

// weather runs the storm, and says what went wrong.
func (s *storm) weather() (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("panic: %v\n%s", cause, debug.Stack())
		}
	}()
	if s.net, err = sim.New(s.config); err != nil {
		return err
	}
	defer s.net.Close()
	if *showTrace {
		fmt.Printf("%+v\n", s.config)
		s.net.Watch = func(segment sim.Segment) { fmt.Println(segment) }
	}
	if err := s.connect(); err != nil {
		return err
	}
	var sizes [2]int64
	for side, conn := range s.conns {
		sizes[side] = s.talk(conn)
	}
	over := s.scheduleEvents()
	s.net.RunUntil(over+calm, func() bool { return s.conns[0].Ended() && s.conns[1].Ended() })
	s.net.RunTo(max(over, s.net.Now()) + 2*time.Minute) // past TIME-WAIT

	for side, conn := range s.conns {
		if err := errors.Join(s.failure, checkEnd(conn, sizes[1-side]), s.checkMoves(sim.Side(side))); err != nil {
			return fmt.Errorf("%v, %+v: %w", sim.Side(side), conn.Info(), err)
		}
	}
	if left := append(s.net.Client.Conns(), s.net.Server.Conns()...); len(left) > 0 {
		return fmt.Errorf("connections are left: %+v", left)
	}
	return nil
}

func checkEnd(conn *sim.Conn, size int64) error {
	// If the last ACK is lost for longer than TIME-WAIT, the resent FIN draws a
	// reset. All data has arrived by then.
	_, reset := conn.Err().(*tcpip.ErrConnectionReset)
	switch {
	case !conn.Intact():
		return errors.New("the stream is corrupt")
	case conn.Err() != nil && !reset:
		return fmt.Errorf("died at %v: %s", conn.EndedAt(), conn.Err())
	case conn.Received() != size:
		return fmt.Errorf("received %d bytes of %d", conn.Received(), size)
	case !conn.Ended():
		return errors.New("never closed")
	}
	return nil
}

func (s *storm) checkMoves(side sim.Side) error {
	if seen, made := s.conns[side].Info().LMDR.RemoteMoves, s.conns[side.Other()].Info().LMDR.LocalMoves; seen > made {
		return fmt.Errorf("saw %d moves of %d", seen, made)
	}
	return nil
}
