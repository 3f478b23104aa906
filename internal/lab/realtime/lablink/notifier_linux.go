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

// notifier prints lines and tells the stacks of events, on goroutines of its own, as the
// link's loop must not wait. Its queues have room for the whole timeline, so they never block.
type notifier struct {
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

func newNotifier(ctx context.Context, c Config, clock emulator.Scheduler, say func(string)) *notifier {
	const openingLines, linesPerEvent = 2, 3
	events := len(c.Scenario.Timeline)
	n := &notifier{clock: clock, lines: make(chan string, openingLines+linesPerEvent*events)}
	n.printing.Go(func() {
		for line := range n.lines {
			say(line)
		}
	})
	for side, end := range c.Ends {
		n.notices[side] = make(chan notice, events)
		n.telling.Go(func() {
			for next := range n.notices[side] {
				n.lines <- stamp(next.at, n.deliver(ctx, scenario.Side(side), end.Stack, next.Notice))
			}
		})
	}
	return n
}

func (n *notifier) announce(line string) { n.lines <- stamp(n.clock.Now(), line) }

func (n *notifier) tell(side scenario.Side, kind scenario.Notice) {
	n.notices[side] <- notice{kind, n.clock.Now()}
}

// deliver returns a line that says how it went.
func (n *notifier) deliver(ctx context.Context, side scenario.Side, to Stack, kind scenario.Notice) string {
	what, send := "its move", Stack.Moved
	if kind == scenario.LinkUp {
		what, send = "link-up", Stack.LinkUp
	}
	if to == nil {
		return fmt.Sprintf("the %v is not told of %s, as there is no --%[1]v-control", side, what)
	}
	if err := send(to, ctx); err != nil {
		n.untold.Add(1)
		return fmt.Sprintf("cannot tell the %v of %s: %v", side, what, err)
	}
	return fmt.Sprintf("the %v is told of %s", side, what)
}

// finish empties the queues, and returns how many notices failed.
func (n *notifier) finish() int {
	for _, queue := range n.notices {
		close(queue)
	}
	n.telling.Wait()
	close(n.lines)
	n.printing.Wait()
	return int(n.untold.Load())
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
