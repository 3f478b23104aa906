package realtime

import (
	"fmt"
	"slices"
	"testing"
	"time"
)

func TestALateClockShowsEachTimerItsOwnTimeInOrder(t *testing.T) {
	var (
		c   clock
		got []string
	)
	note := func(name string) func() {
		return func() { got = append(got, fmt.Sprint(name, "@", c.Now())) }
	}
	c.At(3*time.Second, note("first"))
	c.At(3*time.Second, note("second"))
	c.At(9*time.Second, note("not due"))
	c.At(time.Second, func() {
		c.At(c.Now()+time.Second, note("chained"))
		c.At(0, note("past"))
	})
	late := c.advance(5 * time.Second)
	if want := []string{"past@1s", "chained@2s", "first@3s", "second@3s"}; !slices.Equal(got, want) {
		t.Errorf("calls = %q, want %q", got, want)
	}
	if late != 4*time.Second || c.Now() != 5*time.Second {
		t.Errorf("%v late at %v, want 4s at 5s", late, c.Now())
	}
}
