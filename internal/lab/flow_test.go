package lab

import (
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"testing"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip/header"

	"github.com/uto-stack/uto-stack/internal/lab/scenario"
	"github.com/uto-stack/uto-stack/internal/lab/sim"
)

// written loads a scenario from the text of a file, less its version.
func written(tb testing.TB, text string) scenario.Scenario {
	tb.Helper()
	path := filepath.Join(tb.TempDir(), "s.yaml")
	if err := os.WriteFile(path, []byte("version: 1\n"+text), 0o600); err != nil {
		tb.Fatal(err)
	}
	s, err := scenario.Load(path)
	if err != nil {
		tb.Fatal(err)
	}
	return s
}

// traced plays a scenario, and leaves its sockets open to be looked at.
func traced(t *testing.T, s scenario.Scenario, lazy bool) *run {
	t.Helper()
	net, err := sim.New(sim.Config{Seed: 1, Path: s.Path, Client: host(s.Client), Server: host(s.Server), Trace: true})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(net.Close)
	r := &run{scenario: s, net: net}
	if err := r.schedule(); err != nil {
		t.Fatal(err)
	}
	for _, f := range r.flows {
		f.lazy = lazy
	}
	net.RunTo(s.Duration)
	if _, err := r.result(); err != nil {
		t.Fatal(err)
	}
	return r
}

const shortRun = "duration: 2s\npath: {rate: 10Mbit, delay: 10ms, queue: 50ms}\n"

func TestFlowsSettingsHoldFromTheSYN(t *testing.T) {
	t.Parallel()
	for _, hosts := range []string{"", "client: stock\nserver: stock\n"} {
		r := traced(t, written(t, shortRun+hosts+`flows:
- {client: "uto=1h,lmdr", server: {uto: 2h, lmdr: true}}
- {}
`), false)
		syns := r.net.Trace.Where(func(s sim.Segment) bool { return s.Flags.Contains(sim.SYN) })
		atLeast(t, "SYNs and SYN-ACKs", len(syns), 4)
		for _, s := range syns {
			if own := r.flowOf(s).index == 0; (s.UTO != nil) != own || (s.LMDR != nil) != own {
				t.Errorf("%q: flow %d sent %v", hosts, r.flowOf(s).index+1, s)
			}
		}
		if info := r.flows[0].sender.Info(); !info.LMDR.Negotiated || info.UTO.Remote != 2*time.Hour || info.CongestionControl != "bbr" {
			t.Errorf("%q: the sender has %+v", hosts, info)
		}
	}
}

// A flow with its own settings must send what it sends on a host with them.
func TestFlowsSettingsActLikeAHosts(t *testing.T) {
	t.Parallel()
	const lossy = "duration: 2s\npath: {rate: 10Mbit, delay: 10ms, queue: 50ms, loss: 0.5%}\n"
	for _, from := range []string{"client", "server"} {
		var seen []string
		for _, c := range []struct{ host, own string }{
			{"cc=bbr", "cc=cubic"}, {"cc=bbr", "cc=reno"}, {"lmdr", "stock"}, {"cc=bbr", `"stock,cc=reno"`},
			{"stock", `"stock=false"`}, {"cc=bbr", "{send-buffer: 8KiB}"}, {"stock", "{stock: true, send-buffer: 8KiB}"},
		} {
			trace := func(host, flow string) string {
				return traced(t, written(t, lossy+"client: "+host+"\nserver: "+host+"\nflows: [{from: "+from+flow+"}]"), false).net.Trace.String()
			}
			got := trace(c.host, ", client: "+c.own+", server: "+c.own)
			if got != trace(c.own, "") {
				t.Errorf("from the %s: %s on a flow is not as on a host", from, c.own)
			}
			if slices.Contains(seen, got) {
				t.Errorf("from the %s: %s changes nothing", from, c.own)
			}
			seen = append(seen, got)
		}
	}
}

func TestControllersShareAPath(t *testing.T) {
	t.Parallel()
	s := written(t, shortRun+"flows: [{}, {cc: cubic}, {cc: reno, from: server}, {client: stock}]")
	for want, s := range map[[4]string]scenario.Scenario{
		{"bbr", "cubic", "reno", "cubic"}:   s,
		{"cubic", "cubic", "reno", "cubic"}: s.Plain(),
	} {
		for i, f := range play(t, s, 1).Flows {
			if f.Sender.CongestionControl != want[i] || f.Delivered == 0 {
				t.Errorf("flow %d delivered %d bytes with %s, want some with %s", i+1, f.Delivered, f.Sender.CongestionControl, want[i])
			}
		}
	}
}

func TestFlowsDelayAddsToItsRoundTripAlone(t *testing.T) {
	t.Parallel()
	s := written(t, "duration: 3s\npath: {rate: 1Gbit, delay: 10ms}\nflows: [{size: 1MB}, {size: 1MB, delay: 35ms}, {size: 1MB, delay: 5ms, from: server}]")
	r := play(t, s, 1)
	for i, want := range []time.Duration{20 * ms, 90 * ms, 30 * ms} {
		atLeast(t, "RTT", r.Flows[i].Sender.RTT, want)
		atMost(t, "RTT", r.Flows[i].Sender.RTT, want+2*ms)
	}
	atMost(t, "retransmits", r.Resent, 0)
}

func TestLazySendersSendTheSameSegmentsFromLessMemory(t *testing.T) {
	t.Parallel()
	const flows = `flows:
- {count: 3, every: 10ms}
- {count: 2, cc: cubic, size: 150KB}
- {count: 2, from: server}
- {request: 200B, size: 100KB, think: 20ms}
`
	for name, path := range map[string]string{
		"drops": shortRun,
		"loss":  "duration: 2s\npath: {rate: 10Mbit, delay: 20ms, queue: 100ms, loss: 2%}\n",
		"stall": shortRun + "timeline: [{at: 500ms, stall: 1s}]\n",
		"move":  shortRun + "client: lmdr\nserver: lmdr\ntimeline: [{at: 1s, handover: 100ms, client: moved}]\n",
	} {
		s := written(t, path+flows)
		for _, s := range []scenario.Scenario{s, s.Plain()} {
			eager, lazy := traced(t, s, false), traced(t, s, true)
			if !slices.EqualFunc(eager.net.Trace, lazy.net.Trace, func(a, b sim.Segment) bool {
				a.Flags, b.Flags = a.Flags|header.TCPFlagPsh, b.Flags|header.TCPFlagPsh
				return reflect.DeepEqual(a, b)
			}) {
				t.Errorf("%s, stock %v: the segments differ", name, s.Client.TCP.Plain)
			}
			first := lazy.flows[0]
			atMost(t, name+": bytes written and not read", int(first.sender.Sent()-first.receiver.Received()), 400_000)
		}
	}
}

func TestLazySenderFillsALargePath(t *testing.T) {
	t.Parallel()
	s := written(t, "duration: 12s\nmeasure: {from: 11s}\npath: {rate: 100Mbit, delay: 200ms, queue: 400ms}")
	f, err := traced(t, s, true).flows[0].result()
	if err != nil {
		t.Fatal(err)
	}
	atLeast(t, "goodput on a path that holds more than the first send buffer", f.Goodput, 90)
}

func TestSimultaneousFlowsAllComplete(t *testing.T) {
	t.Parallel()
	// The SYNs alone overflow the queue.
	r := play(t, written(t, "duration: 60s\npath: {rate: 10Mbit, delay: 10ms, queue: 20ms}\nflows: [{count: 1200, size: 2KB}]"), 1)
	atLeast(t, "drops", r.Dropped, 500)
	if i := slices.IndexFunc(r.Flows, func(f FlowResult) bool { return !f.Complete || f.Delivered != 2000 }); i >= 0 {
		t.Errorf("flow %d: %+v", i+1, r.Flows[i])
	}
}

func TestPacketsThatOutlastTheRunChangeNoResult(t *testing.T) {
	t.Parallel()
	// The queue has no limit, and grows to seconds. The handover empties it early.
	for _, rest := range []string{"}", ", aqm: codel}", "}\ntimeline: [{at: 2s, handover: 10ms, old: forward, to: {rate: 20Mbit}}]"} {
		text := "measure: {to: 3s}\nflows: [{count: 60, cc: cubic}]\npath: {rate: 1Mbit, delay: 1ms" + rest
		short, long := play(t, written(t, text+"\nduration: 3s"), 1), play(t, written(t, text+"\nduration: 6s"), 1)
		for i, f := range short.Flows {
			if f.Goodput != long.Flows[i].Goodput {
				t.Errorf("%q: flow %d has %v Mbit/s, and %v in a longer run", rest, i+1, f.Goodput, long.Flows[i].Goodput)
			}
		}
		atLeast(t, "the longest wait", short.QueueWait.Max, 2)
	}
}
