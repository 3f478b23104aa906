package sandbox

import (
	"context"
	"net/netip"
	"os"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"golang.org/x/sys/unix"

	"github.com/uto-stack/uto-stack/internal/sandbox/stackcalls"
)

// scriptedStack has outstanding what a function of the time says.
type scriptedStack struct {
	start time.Time
	at    func(time.Duration) stackcalls.Outstanding
	asked int
}

func (s *scriptedStack) Outstanding(context.Context) (stackcalls.Outstanding, error) {
	s.asked++
	return s.at(time.Since(s.start)), nil
}

func (s *scriptedStack) Finish(context.Context) (stackcalls.Streams, error) {
	return s.at(time.Since(s.start)).Data, nil
}

func TestEndingWaitsAsLongAsWhatIsOutstandingDeserves(t *testing.T) {
	type outstanding = stackcalls.Outstanding
	stream := func(bytes int) stackcalls.Streams {
		return stackcalls.Streams{Count: 1, Bytes: bytes, Peer: netip.MustParseAddrPort("192.0.2.1:80")}
	}
	until := func(end time.Duration, o outstanding) func(time.Duration) outstanding {
		return func(now time.Duration) outstanding {
			if now < end {
				return o
			}
			return outstanding{}
		}
	}
	const day = 24 * time.Hour
	data := outstanding{Data: stream(9)}
	slow := func(now time.Duration) outstanding {
		return until(time.Minute, outstanding{Data: stream(60 - int(now.Seconds()))})(now)
	}
	for name, c := range map[string]struct {
		at func(time.Duration) outstanding
		// signalled is for the program, and signal comes after a minute.
		signalled bool
		signal    os.Signal
		want      time.Duration
		says      []string
	}{
		"nothing":               {at: until(0, data)},
		"a round trip":          {at: until(50*time.Millisecond, data), want: 50 * time.Millisecond},
		"an outage":             {at: until(time.Hour, data), want: time.Hour, says: []string{"waiting"}},
		"Ctrl-C":                {at: until(day, data), signal: unix.SIGINT, want: time.Minute, says: []string{"waiting", "9 bytes"}},
		"a resized window":      {at: until(time.Hour, data), signal: unix.SIGWINCH, want: time.Hour, says: []string{"waiting"}},
		"signalled, dead path":  {at: until(day, data), signalled: true, want: stallTimeout, says: []string{"waiting", "9 bytes"}},
		"signalled, slow path":  {at: slow, signalled: true, want: time.Minute, says: []string{"waiting"}},
		"a FIN on a dead path":  {at: until(day, outstanding{Closing: stream(0)}), want: closeTimeout, says: []string{"the close"}},
		"a silent neighbor":     {at: until(day, outstanding{Resolving: true}), want: closeTimeout},
		"a peer that stays put": {at: until(day, outstanding{PeerOpen: true}), want: peerCloseTimeout},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				var (
					said    []string
					askedAt time.Time
				)
				stack, signals := &scriptedStack{start: time.Now(), at: c.at}, make(chan os.Signal, 1)
				if c.signalled {
					askedAt = time.Now()
				}
				if c.signal != nil {
					time.AfterFunc(time.Minute, func() { signals <- c.signal })
				}
				e := &ending{sandbox: stack, signals: signals, say: func(line string) { said = append(said, line) }}
				e.run(nil, askedAt)
				e.report()
				took := time.Since(stack.start)
				if took < c.want || took > c.want+min(c.want/8, maxPause) || stack.asked > 100+int(took.Seconds()) {
					t.Errorf("it took %v and %d calls, want %v and about one call a second", took, stack.asked, c.want)
				}
				if len(said) != len(c.says) {
					t.Fatalf("it said %q, want %q", said, c.says)
				}
				for i, want := range c.says {
					if !strings.Contains(said[i], want) {
						t.Errorf("it said %q, want %q", said[i], want)
					}
				}
			})
		})
	}
}

func TestNamesOfProcessesStayText(t *testing.T) {
	if got, want := listNames([]string{"ssh", "\x1b[2J", "ssh"}), `"\x1b[2J", "ssh"`; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}
