package process

import (
	"fmt"
	"slices"
	"testing"
	"testing/synctest"

	"github.com/uto-stack/uto-stack/fork/bridge"
)

func TestLogLimitsEachKindAndCountsWhatItLeavesOut(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		lines := make(chan string, 100)
		l := newEventLog(func(format string, args ...any) { lines <- fmt.Sprintf(format, args...) })
		for _, kind := range append(slices.Repeat([]bridge.EventKind{bridge.EventUndo, bridge.EventRetransmissionTimeout}, 100), bridge.EventUserTimeoutExpired) {
			l.add(kind, func() (e bridge.Event) { return e })
		}
		if len(lines) != 11 {
			t.Fatalf("%d lines were written at once, want 10 undos and the timeout", len(lines))
		}
		for range 11 {
			<-lines
		}
		if last := <-lines; last != "undo: 90 more lines were left out" {
			t.Errorf("the last line is %q", last)
		}
	})
}

func TestOnlyWhatTheUserKnowsOfIsReportedAsOverridden(t *testing.T) {
	defer programText.Store("")
	for _, c := range []struct {
		environment, program string
		asked                []string
	}{
		{environment: "on"},
		{program: "lmdr,cc=cubic"},
		{environment: "lmdr,cc=cubic", asked: []string{"lmdr", "cc=cubic"}},
		{environment: "on,log", program: "lmdr", asked: []string{"cc=bbr"}},
		{environment: "stock,log", asked: []string{"stock"}},
		{environment: "log,force-cc=cubic", program: "lmdr", asked: []string{"lmdr", "cc=cubic"}},
		// Words that only observe leave the program's text in force.
		{environment: "log,control=ctl", program: "lmdr", asked: []string{"lmdr", "cc=bbr"}},
	} {
		t.Setenv(variable, c.environment)
		programText.Store(c.program)
		if got := readDefaults().asked(); !slices.Equal(got, c.asked) {
			t.Errorf("%+v: got %q", c, got)
		}
	}
}
