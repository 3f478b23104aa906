package metrics

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"regexp"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/uto-stack/uto-stack/fork/bridge"
)

func TestEveryMetricKeepsItsNameAndHasHelp(t *testing.T) {
	counters := bridge.Counters{
		Events: map[bridge.EventKind]uint64{}, EventsDropped: 21, Connections: 22, Dialed: 23, Accepted: 24, SegmentsSent: 25, Retransmits: 1 << 63,
	}
	var want []string
	for kind := range new(bridge.Feed).Totals() {
		counters.Events[kind] = uint64(kind)
		want = append(want, fmt.Sprintf("%v_total counter %d", kind, kind))
	}
	want = append(want, "events_missed_total counter 21", "events_dropped_total counter 21",
		"connections gauge 22", "connections_dialed_total counter 23",
		"connections_accepted_total counter 24", "segments_sent_total counter 25", "retransmits_total counter 9223372036854775808")

	pattern := "^"
	for _, metric := range want {
		f := strings.Fields("uto_stack_" + metric)
		pattern += fmt.Sprintf(`# HELP %[1]s [A-Z][^\\\n]+\.\n# TYPE %[1]s %s\n%[1]s %[3]s\n`, f[0], f[1], f[2])
	}
	if text := Text(counters); !regexp.MustCompile(pattern + "$").Match(text) {
		t.Errorf("got\n%swant, each with help: %q", text, want)
	}
}

func TestScrapesTakeTurnsAndShowAFailure(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		handler := Handler(func(context.Context) ([]byte, error) {
			time.Sleep(time.Second)
			return nil, errors.New("it has stopped")
		})
		start := time.Now()
		var scrapes sync.WaitGroup
		for range 3 {
			scrapes.Go(func() {
				reply := httptest.NewRecorder()
				handler(reply, httptest.NewRequest(http.MethodGet, "/metrics", nil))
				if reply.Code != http.StatusBadGateway || reply.Body.String() != "it has stopped\n" {
					t.Errorf("got %d, %q", reply.Code, reply.Body)
				}
			})
		}
		scrapes.Wait()
		if time.Since(start) != 3*time.Second {
			t.Errorf("three scrapes of a second each took %v", time.Since(start))
		}
	})
}
