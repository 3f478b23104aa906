package lab

import (
	"context"
	"errors"
	"math"
	"slices"
	"testing"
	"time"

	"github.com/uto-stack/uto-stack/internal/lab/emulator"
	"github.com/uto-stack/uto-stack/internal/lab/scenario"
	"github.com/uto-stack/uto-stack/internal/lab/sim"
	"github.com/uto-stack/uto-stack/stack"
)

func compare(t *testing.T, s scenario.Scenario) Case {
	t.Helper()
	return reportOf(t, &Experiment{Scenarios: []scenario.Scenario{s}, Seed: 1}).Cases[0]
}

func TestLMDRDraftExample(t *testing.T) {
	t.Parallel()
	s := named(t, "lmdr-example")
	off := outcomeOfScenario(t, s.Off()).RoundTripsToHalfPath
	s.Duration, s.Measured.To = 12*sec, 12*sec // With a reset, the path is full by then.
	on := outcomeOfScenario(t, s).RoundTripsToHalfPath
	if off == nil || on == nil {
		t.Fatalf("a run never filled half of the path: off %v, on %v", off, on)
	}
	atMost(t, "distance from 500 round trips without a reset", math.Abs(*off-500), 25)
	atMost(t, "distance from 8 round trips with one", math.Abs(*on-8), 2)
}

func TestSatellitePassNeedsTheExtensions(t *testing.T) {
	t.Parallel()
	s := named(t, "satellite-pass")
	off, on := outcomeOfScenario(t, s.Off()), playSeed(t, s, 0).Flows[0]
	if *off.TimedOut != 1 || !on.Complete {
		t.Errorf("want a timeout when off and a whole transfer when on, got %d timeouts and %+v", *off.TimedOut, on)
	}
}

func TestSeriesMarkWhatTheSenderDid(t *testing.T) {
	t.Parallel()
	s := named(t, "handover-down")
	s.Path = s.Timeline[0].To
	s.Timeline = slices.Insert(s.Timeline, 0, scenario.Event{Kind: scenario.Stall, At: 2 * sec, For: sec})
	for _, s := range []scenario.Scenario{s, s.Reversed()} {
		on := compare(t, s).On
		for kind, from := range map[MarkKind]float64{MarkTimeout: 2, MarkUndo: 3, MarkMove: 5.5} {
			if !slices.ContainsFunc(on.Series.Marks, func(m Mark) bool { return m.Kind == kind && m.At >= from && m.At < from+0.9 }) {
				t.Errorf("no %s just after %v s in %v", kind, from, on.Series.Marks)
			}
		}
		var bytes float64
		for _, p := range on.Series.Goodput {
			bytes += p.Value * 1e6 / 8 * s.Duration.Seconds() / goodputIntervals
		}
		atMost(t, "bytes missing from the goodput", math.Abs(bytes-float64(on.Delivered)), 10)
		atLeast(t, "resends shown", len(on.Series.Resent), 1)
		if watched, alone := on.Goodput, rounded(play(t, s, 1).Goodput); watched != alone {
			t.Errorf("goodput is %v with a history, and %v without", watched, alone)
		}
	}
}

func TestHistoryIsBoundedAndKeepsPeaksAndOffsets(t *testing.T) {
	t.Parallel()
	const segments, size, peak = 100_000, 60_000, 54_321
	h := newHistory(scenario.Scenario{Duration: segments * ms})
	for i := range int64(segments) {
		info := stack.ConnInfo{Cwnd: 10 + int(i%7), Timeouts: uint64(i)}
		if i == peak {
			info.Cwnd = peak
		}
		h.sent(sim.Segment{At: time.Duration(i) * ms, Seq: uint32(1 + i*size), Len: size}, info)
	}
	s := h.series()
	atMost(t, "points", max(len(s.Sent), len(s.Cwnd), len(s.Marks)), 2*slots)
	atLeast(t, "the last offset", s.Sent[len(s.Sent)-1].Value, (segments-1)*size)
	if !slices.Contains(s.Cwnd, Point{54.321, peak}) {
		t.Error("the peak is lost")
	}
}

func TestRequestsWaitForTheirResponses(t *testing.T) {
	t.Parallel()
	const year = 365 * 24 * time.Hour
	on := compare(t, scenario.Scenario{
		Path: emulator.Symmetric(emulator.Gbit, 100*ms, 0), Duration: year, Measured: scenario.Interval{To: year},
		Flows: []scenario.Flow{{From: scenario.Server, Request: 3000, Bytes: 5000, Requests: 4, Think: year / 5}},
	}).On
	// The first waits for the handshake too.
	if r := on.Responses; r.Count != 4 || math.Abs(r.Mean-0.125) > 0.001 || math.Abs(r.Longest-0.2) > 0.001 || on.Delivered != 20_000 || *on.Completed != 1 {
		t.Errorf("got %+v, %d bytes, %d complete", r, on.Delivered, *on.Completed)
	}
}

func TestExperimentStopsWithItsContext(t *testing.T) {
	t.Parallel()
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	e := Experiment{Scenarios: []scenario.Scenario{named(t, "clean")}}
	if _, err := e.Run(ctx); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}
