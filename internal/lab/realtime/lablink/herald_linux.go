package lablink

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/uto-stack/uto-stack/internal/lab/emulator"
	"github.com/uto-stack/uto-stack/internal/lab/scenario"
)

// herald does what may wait, away from the link's loop: it prints, and it tells
// the stacks. Its queues have room for the whole timeline, so they never block.
type herald struct {
	clock   emulator.Scheduler
	lines   chan string
	notices [2]chan notice
	untold  atomic.Int64

	printing, telling sync.WaitGroup
}

type notice struct {
	scenario.Notice
	at time.Duration
}

func newHerald(ctx context.Context, c Config, clock emulator.Scheduler, say func(string)) *herald {
	const openingLines, linesPerEvent = 2, 3
	events := len(c.Scenario.Timeline)
	h := &herald{clock: clock, lines: make(chan string, openingLines+linesPerEvent*events)}
	h.printing.Go(func() {
		for line := range h.lines {
			say(line)
		}
	})
	for side, end := range c.Ends {
		h.notices[side] = make(chan notice, events)
		h.telling.Go(func() {
			for n := range h.notices[side] {
				h.lines <- stamp(n.at, h.deliver(ctx, scenario.Side(side), end.Stack, n.Notice))
			}
		})
	}
	return h
}

func (h *herald) announce(line string) { h.lines <- stamp(h.clock.Now(), line) }

func (h *herald) tell(side scenario.Side, n scenario.Notice) {
	h.notices[side] <- notice{n, h.clock.Now()}
}

// deliver returns a line that says how it went.
func (h *herald) deliver(ctx context.Context, side scenario.Side, to Stack, n scenario.Notice) string {
	what, send := "its move", Stack.Moved
	if n == scenario.LinkUp {
		what, send = "link-up", Stack.LinkUp
	}
	if to == nil {
		return fmt.Sprintf("the %v is not told of %s, as there is no --%[1]v-control", side, what)
	}
	if err := send(to, ctx); err != nil {
		h.untold.Add(1)
		return fmt.Sprintf("cannot tell the %v of %s: %v", side, what, err)
	}
	return fmt.Sprintf("the %v is told of %s", side, what)
}

// finish empties the queues, and returns how many notices failed.
func (h *herald) finish() int {
	for _, queue := range h.notices {
		close(queue)
	}
	h.telling.Wait()
	close(h.lines)
	h.printing.Wait()
	return int(h.untold.Load())
}

func stamp(at time.Duration, line string) string {
	return fmt.Sprintf("%.3f s: %s", at.Seconds(), line)
}

func describe(e scenario.Event) string {
	switch e.Kind {
	case scenario.Stall:
		return fmt.Sprintf("stall for %v", e.For)
	case scenario.Outage:
		return fmt.Sprintf("outage for %v", e.For)
	case scenario.Change:
		return "the path changes, with no gap"
	default:
		return fmt.Sprintf("handover, with a gap of %v", e.For)
	}
}
