package lablink

import (
	"context"
	"errors"
	"slices"
	"testing"
	"testing/synctest"

	"github.com/uto-stack/uto-stack/internal/lab/realtime"
	"github.com/uto-stack/uto-stack/internal/lab/scenario"
)

// slowStack answers once it is closed, and refuses link-up.
type slowStack chan struct{}

func (s slowStack) Moved(context.Context) error  { <-s; return nil }
func (s slowStack) LinkUp(context.Context) error { <-s; return errors.New("refused") }

// The bubble fails the test if the link's side of the notifier ever waits.
func TestSlowStacksAndReadersNeverHoldTheLink(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		slow := make(slowStack)
		c := Config{Scenario: scenario.Scenario{Timeline: make(scenario.Timeline, 2)}, Ends: [2]End{{Stack: slow}}}
		var lines []string
		h := newNotifier(t.Context(), c, new(realtime.Link), func(line string) { <-slow; lines = append(lines, line) })
		h.announce("handover")
		h.tell(scenario.Server, scenario.Moved)
		synctest.Wait()
		h.tell(scenario.Client, scenario.Moved)
		h.tell(scenario.Client, scenario.LinkUp)
		close(slow)

		want := []string{
			"0.000 s: handover",
			"0.000 s: the server is not told of its move, as there is no --server-control",
			"0.000 s: the client is told of its move",
			"0.000 s: cannot tell the client of link-up: refused",
		}
		if untold := h.finish(); untold != 1 || !slices.Equal(lines, want) {
			t.Errorf("%d untold, and lines %q; want 1, and %q", untold, lines, want)
		}
	})
}
