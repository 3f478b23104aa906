package control

import (
	"bufio"
	"context"
	"errors"
	"io"
	"iter"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/uto-stack/uto-stack/fork/bridge"
)

func TestEventsKeepTheirJSONNamesAndNeverWaitForAReader(t *testing.T) {
	t.Chdir(t.TempDir())
	var s fakeStack
	body, err := serve(t, "ctl", &s).open(t.Context(), http.MethodGet, routeEvents)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = body.Close() }()
	publish := func() {
		s.feed.Publish(bridge.EventUndo, func() bridge.Event {
			return bridge.Event{
				Time: time.Unix(1, 5e8), Local: sample.Local, Remote: sample.Remote, Cwnd: 10, Ssthresh: 20,
				RTT: sample.RTT, RTO: sample.RTO, RemoteUTO: time.Minute, EffectiveUTO: time.Hour,
			}
		})
	}
	publish()
	const want = `{"time":"1970-01-01T00:00:01.5Z","event":"undo","local":"[fd00::1]:9","remote":"[fd00::2]:80",` +
		`"cwnd":10,"ssthresh":20,"rtt_ms":1.5,"rto_ms":1000,"uto":{"remote_s":60,"effective_s":3600},"missed":0}` + "\n"
	if got, err := bufio.NewReader(body).ReadString('\n'); got != want {
		t.Errorf("got %s, %v\nwant %s", got, err, want)
	}
	for range 20000 {
		publish()
	}
	if s.feed.Dropped() == 0 {
		t.Error("a reader that has stopped lost nothing")
	}
}

type stoppedSandbox struct{ Target }

func (stoppedSandbox) Events(context.Context) (iter.Seq[bridge.Event], error) {
	return nil, errors.New("it has stopped")
}

func TestEventsOfASandboxThatHasStoppedAreAnError(t *testing.T) {
	t.Chdir(t.TempDir())
	target := stoppedSandbox{local{new(fakeStack)}}
	server, err := ListenFor("ctl", target)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = server.Close() }()
	for _, err := range []error{Client{Path: "ctl"}.CopyEvents(t.Context(), io.Discard), Direct{target}.CopyEvents(t.Context(), io.Discard)} {
		if err == nil || !strings.HasSuffix(err.Error(), "it has stopped") {
			t.Errorf("got %v, want the cause", err)
		}
	}
}
