package control

import (
	"context"
	"encoding/json"
	"iter"
	"math"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/uto-stack/uto-stack/congestion"
	"github.com/uto-stack/uto-stack/fork/bridge"
)

type fakeStack struct {
	conns          []bridge.Info
	moves, linkUps atomic.Int32
	feed           bridge.Feed
}

func (s *fakeStack) Conns() []bridge.Info { return s.conns }
func (s *fakeStack) Moved()               { s.moves.Add(1) }
func (s *fakeStack) LinkUp()              { s.linkUps.Add(1) }

func (s *fakeStack) Counters() bridge.Counters { return bridge.Counters{} }

func (s *fakeStack) Events(ctx context.Context) iter.Seq[bridge.Event] { return s.feed.Subscribe(ctx) }

var sample = bridge.Info{
	ECN:   bridge.ECNInfo{Negotiated: true, Marks: 9},
	Local: netip.MustParseAddrPort("[fd00::1]:9"), Remote: netip.MustParseAddrPort("[fd00::2]:80"),
	State: "ESTABLISHED", Cwnd: 10, Ssthresh: math.MaxInt32, InFlight: 3, MSS: 1428,
	RTT: 1500 * time.Microsecond, RTO: time.Second, Retransmits: 4, Timeouts: 5,
	UTO:   bridge.UTOInfo{Advertised: time.Minute, Effective: 2500 * time.Millisecond, Changeable: true},
	Eifel: bridge.EifelInfo{SpuriousTimeouts: 6, SpuriousFastRetransmits: 7, Undos: 8},
	LMDR:  bridge.LMDRInfo{Negotiated: true, LocalMoves: 1, RemoteMoves: 2},

	CongestionControl: "bbr",
	BBR:               congestion.BBRStatus{State: "drain", Bandwidth: 2_500_000, PacingRate: 1_250_000, MinRTT: time.Millisecond},
}

func serve(t *testing.T, path string, s Stack) Client {
	t.Helper()
	server, err := Listen(path, s, nil)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = server.Close() })
	return Client{Path: path}
}

func TestConnsKeepTheirJSONNames(t *testing.T) {
	t.Chdir(t.TempDir())
	conns, err := serve(t, "ctl", &fakeStack{conns: []bridge.Info{sample}}).Conns(t.Context())
	got, _ := json.Marshal(conns)
	const want = `[{"local":"[fd00::1]:9","remote":"[fd00::2]:80","state":"ESTABLISHED","cwnd":10,"ssthresh":2147483647,` +
		`"in_flight":3,"mss":1428,"rtt_ms":1.5,"rto_ms":1000,"retransmits":4,"timeouts":5,` +
		`"uto":{"advertised_s":60,"remote_s":0,"effective_s":2.5,"changeable":true},` +
		`"eifel":{"spurious_timeouts":6,"spurious_fast_retransmits":7,"undos":8},` +
		`"lmdr":{"negotiated":true,"local_moves":1,"remote_moves":2},` +
		`"cc":"bbr","bbr":{"state":"drain","bandwidth_mbit_s":2.5,"pacing_rate_mbit_s":1.25,"min_rtt_ms":1},` +
		`"ecn":{"negotiated":true,"marks":9}}]`
	if err != nil || string(got) != want {
		t.Errorf("got %s, %v\nwant %s", got, err, want)
	}
}

func TestNoConnsIsAnEmptyArray(t *testing.T) {
	reply := httptest.NewRecorder()
	routes(local{new(fakeStack)}, nil).ServeHTTP(reply, httptest.NewRequest(http.MethodGet, "/v1/conns", nil))
	if got := reply.Body.String(); got != "[]\n" {
		t.Errorf("got %q", got)
	}
}

func TestEventsAreAppliedOnReturnAndOnlyByPost(t *testing.T) {
	t.Chdir(t.TempDir())
	var s fakeStack
	client := serve(t, "ctl", &s)
	if err := client.Moved(t.Context()); err != nil || s.moves.Load() != 1 || s.linkUps.Load() != 0 {
		t.Errorf("Moved: %v, with %d moves and %d link-ups", err, s.moves.Load(), s.linkUps.Load())
	}
	if err := client.LinkUp(t.Context()); err != nil || s.linkUps.Load() != 1 {
		t.Errorf("LinkUp: %v, with %d link-ups", err, s.linkUps.Load())
	}
	if err := client.call(t.Context(), http.MethodGet, routeMoved, nil); err == nil || s.moves.Load() != 1 {
		t.Errorf("GET %s: %v, with %d moves", routeMoved, err, s.moves.Load())
	}
}

func TestTableShowsDashesForWhatIsUnset(t *testing.T) {
	var out strings.Builder
	if err := WriteTable(&out, []Conn{Describe(sample)}); err != nil {
		t.Fatal(err)
	}
	_, row, _ := strings.Cut(out.String(), "\n")
	const want = "[fd00::1]:9 [fd00::2]:80 ESTABLISHED 10 - 1.5ms 4 1m0s - 2.5s 13 1/2 bbr(drain,2.5Mbit/s,1.0ms) 9"
	if got := strings.Join(strings.Fields(row), " "); got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}
