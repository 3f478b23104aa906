package process

import (
	"context"
	"fmt"
	"iter"
	"os"
	"slices"
	"strings"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/uto-stack/uto-stack/fork/bridge"
)

// Each kind of event gets logBurst lines at once, and then one in each logInterval.
const (
	logBurst    = 10
	logInterval = 5 * time.Second
)

// Events has the events of every stack in the process.
var Events bridge.Feed

var logStarted sync.Once

var loggedEvents = map[bridge.EventKind]string{
	bridge.EventLocalMove:          "this end has moved",
	bridge.EventRemoteMove:         "the peer has moved",
	bridge.EventUndo:               "the response to a needless retransmission is undone",
	bridge.EventUserTimeoutExpired: "the connection has given up",
}

func startLog(d *Defaults) {
	source := "the program"
	if d.fromEnvironment {
		source = variable
	}
	warnOnce("settings from %s: %s", source, d.describe())
	logStarted.Do(func() { go logEvents(Events.Subscribe(context.Background()), warn) })
}

// describe returns a text that gives the same defaults, and names the congestion control.
func (d *Defaults) describe() string {
	items := append([]string{"on"}, d.items()...)
	if d.Forced {
		items[slices.Index(items, "cc="+d.CongestionControl)] = "force-cc=" + d.CongestionControl
	}
	if d.watch {
		items = append(items, "watch")
	}
	if d.control != "" {
		items = append(items, "control="+d.control)
	}
	return strings.Join(items, ",")
}

func (d *Defaults) items() []string {
	named := d.Config
	named.CongestionControl = d.Algorithm()
	return itemsOf(named)
}

func itemsOf(c bridge.Config) []string {
	return strings.FieldsFunc(c.String(), func(r rune) bool { return r == ',' })
}

// asked returns the settings that the user has given, or that the log has shown.
func (d *Defaults) asked() []string {
	switch {
	case d.log:
		return d.items()
	case d.fromEnvironment:
		return itemsOf(d.Config)
	}
	return nil
}

// ReportOverrides tells the user of each of their settings that is no longer in force.
func (m *Member) ReportOverrides(inForce func() bridge.Config) {
	if m == nil || len(m.asked) == 0 {
		return
	}
	config := inForce()
	kept := itemsOf(config)
	var others []string
	for _, item := range m.asked {
		switch {
		case slices.Contains(kept, item):
		case strings.HasPrefix(item, "cc="):
			warnOnce("the program has chosen cc=%s, which overrides %s: put force-%[2]s in %s to insist", config.CongestionControl, item, variable)
		default:
			others = append(others, item)
		}
	}
	if others != nil {
		warnOnce("the program has its own settings for a stack, which override %s", strings.Join(others, ","))
	}
}

// logEvents limits each kind by itself, so that many undos cannot hide a timeout.
func logEvents(events iter.Seq[bridge.Event], printf func(string, ...any)) {
	limits, omitted := map[bridge.EventKind]*rate.Limiter{}, map[bridge.EventKind]int{}
	for kind := range loggedEvents {
		limits[kind] = rate.NewLimiter(rate.Every(logInterval), logBurst)
	}
	for e := range events {
		switch limit := limits[e.Kind]; {
		case limit == nil:
		case !limit.Allow():
			omitted[e.Kind]++
		case omitted[e.Kind] > 0:
			printf("%v on %v to %v: %s (%d such lines were left out)", e.Kind, e.Local, e.Remote, loggedEvents[e.Kind], omitted[e.Kind])
			omitted[e.Kind] = 0
		default:
			printf("%v on %v to %v: %s", e.Kind, e.Local, e.Remote, loggedEvents[e.Kind])
		}
	}
}

func warn(format string, args ...any) {
	fmt.Fprintln(os.Stderr, "uto-stack:", strings.ReplaceAll(fmt.Sprintf(format, args...), "\n", "; "))
}

// warnOnce is for a line that every stack of the process would repeat.
func warnOnce(format string, args ...any) {
	line := fmt.Sprintf(format, args...)
	if _, again := said.LoadOrStore(line, nil); !again {
		warn("%s", line)
	}
}
