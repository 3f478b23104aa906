package process

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/uto-stack/uto-stack/fork/bridge"
)

func TestLogLimitsEachKindAndCountsWhatItLeavesOut(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var lines []string
		logEvents(func(yield func(bridge.Event) bool) {
			for range 100 {
				yield(bridge.Event{Kind: bridge.EventUndo})
				yield(bridge.Event{Kind: bridge.EventRetransmissionTimeout})
			}
			yield(bridge.Event{Kind: bridge.EventUserTimeoutExpired})
			time.Sleep(logInterval)
			yield(bridge.Event{Kind: bridge.EventUndo})
		}, func(format string, args ...any) { lines = append(lines, fmt.Sprintf(format, args...)) })
		if len(lines) != 12 || !strings.HasPrefix(lines[10], "user_timeout_expired") || !strings.HasSuffix(lines[11], "(90 such lines were left out)") {
			t.Errorf("got %q", lines)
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
