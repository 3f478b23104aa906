package process

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/uto-stack/uto-stack/fork/bridge"
)

// Each kind of event gets logBurst lines at once, and then one in each logInterval.
const (
	logBurst    = 10
	logInterval = 5 * time.Second
)

// longestLogWait is how long TCP waits for a line to be written. Without any wait, a program that exits at the event would lose it.
const longestLogWait = 50 * time.Millisecond

var (
	// events has those of every stack in the process.
	events bridge.Feed
	// logger is nil until a stack asks for the log.
	logger atomic.Pointer[eventLog]
)

// Publish is called with each event of each stack.
func Publish(kind bridge.EventKind, describe func() bridge.Event) {
	events.Publish(kind, describe)
	if l := logger.Load(); l != nil {
		l.add(kind, describe)
	}
}

var loggedEvents = map[bridge.EventKind]string{
	bridge.EventLocalMove:          "this end has moved",
	bridge.EventRemoteMove:         "the peer has moved",
	bridge.EventUndo:               "the response to a needless retransmission is undone",
	bridge.EventUserTimeoutExpired: "the connection has given up",
}

func startLog(d *defaults) {
	source := "the program"
	if d.fromEnvironment {
		source = variable
	}
	warnOnce("settings from %s: %s", source, d.describe())
	logger.CompareAndSwap(nil, newEventLog(warn))
}

// describe returns a text that gives the same defaults, and names the congestion control.
func (d *defaults) describe() string {
	items := d.items()
	if !d.TCP.Plain {
		items = append([]string{"on"}, items...)
	}
	if d.isForced {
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

func (d *defaults) items() []string {
	named := d.Config
	if !d.TCP.Plain { // Stock TCP keeps the program's controller.
		named.CongestionControl = d.Algorithm()
	}
	return itemsOf(named)
}

func itemsOf(c bridge.Config) []string {
	items := strings.FieldsFunc(c.String(), func(r rune) bool { return r == ',' })
	if i := slices.Index(items, "plain"); i >= 0 {
		items[i] = "stock"
	}
	return items
}

// asked returns the settings that the user has given, or that the log has shown.
func (d *defaults) asked() []string {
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
		warnOnce("the program has its own settings for a stack, %s, which override %s", strings.Join(kept, ","), strings.Join(others, ","))
	} else if m.logs && slices.ContainsFunc(kept, func(item string) bool { return !slices.Contains(m.asked, item) && !strings.HasPrefix(item, "cc=") }) {
		warnOnce("the program has its own settings for a stack: %s", strings.Join(kept, ","))
	}
}

// An eventLog limits each kind by itself, so that many undos cannot hide a timeout.
type eventLog struct {
	printf func(string, ...any)
	kinds  map[bridge.EventKind]*loggedKind
}

type loggedKind struct {
	limit   *rate.Limiter
	omitted atomic.Int64
}

func newEventLog(printf func(string, ...any)) *eventLog {
	l := &eventLog{printf, map[bridge.EventKind]*loggedKind{}}
	for kind := range loggedEvents {
		l.kinds[kind] = &loggedKind{limit: rate.NewLimiter(rate.Every(logInterval), logBurst)}
	}
	return l
}

func (l *eventLog) add(kind bridge.EventKind, describe func() bridge.Event) {
	switch k := l.kinds[kind]; {
	case k == nil:
	case k.limit.Allow():
		e, written := describe(), make(chan struct{})
		go func() {
			defer close(written)
			l.printf("%v on %v to %v: %s", kind, e.Local, e.Remote, loggedEvents[kind])
		}()
		select {
		case <-written:
		case <-time.After(longestLogWait):
		}
	case k.omitted.Add(1) == 1:
		time.AfterFunc(logInterval, func() { l.printf("%v: %d more lines were left out", kind, k.omitted.Swap(0)) })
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
