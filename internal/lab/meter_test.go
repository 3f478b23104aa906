package lab

import (
	"bytes"
	"math"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/uto-stack/uto-stack/internal/lab/scenario"
	"github.com/uto-stack/uto-stack/internal/lab/sim"
)

// metered plays a scenario until end, and returns what the wire shows and what the sockets know.
func metered(t *testing.T, s scenario.Scenario, end time.Duration) (Outcome, Result) {
	t.Helper()
	net, err := sim.New(sim.Config{Seed: 1, Path: s.Path, Client: host(s.Client), Server: host(s.Server)})
	if err != nil {
		t.Fatal(err)
	}
	defer net.Close()
	r := &run{scenario: s, net: net}
	err = r.schedule()
	if err != nil {
		t.Fatal(err)
	}
	m := NewMeter(s, net, net.Path)
	net.RunUntil(end, func() bool { return false })
	result, err := r.result()
	if err != nil {
		t.Fatal(err)
	}
	return m.Stop(), result
}

func lossyHandover(t *testing.T) scenario.Scenario {
	t.Helper()
	s, err := scenario.Load("handover-down")
	if err != nil {
		t.Fatal(err)
	}
	s.Path.Up.Loss, s.Path.Down.Loss = 0.01, 0.01
	return s
}

func TestWireAgreesWithTheSockets(t *testing.T) {
	for _, s := range []scenario.Scenario{lossyHandover(t), lossyHandover(t).Plain().Reversed()} {
		wire, sockets := metered(t, s, s.Duration)
		flow := sockets.Flows[0]
		got := []any{wire.Goodput, wire.Delivered, wire.Retransmits, wire.Dropped, wire.QueueWait, wire.ResumedAfter}
		want := []any{rounded(flow.Goodput), flow.Delivered, sockets.Resent, sockets.Dropped, sockets.QueueWait, new(seconds(flow.ResumedAfter))}
		if !reflect.DeepEqual(got, want) || wire.Retransmits == 0 {
			t.Errorf("the wire shows %v, and the sockets %v", got, want)
		}
	}
}

func TestRunThatEndsEarlyIsMeasuredWhole(t *testing.T) {
	s := lossyHandover(t)
	end := s.Measured.From/2 + time.Millisecond
	wire, sockets := metered(t, s, end)
	if math.Abs(wire.Goodput-megabits(sockets.Flows[0].Delivered, end)) > 1e-5 || wire.Goodput == 0 || wire.QueueWait == nil {
		t.Errorf("got %v Mbit/s and the waits %v for %d bytes in %v", wire.Goodput, wire.QueueWait, sockets.Flows[0].Delivered, end)
	}
	last := wire.Series.Capacity[len(wire.Series.Capacity)-1]
	if last.At != seconds(end) || math.Abs(last.Value-wire.Series.Capacity[0].Value) > 0.1 {
		t.Errorf("the capacity starts at %v and ends at %v", wire.Series.Capacity[0], last)
	}
}

func TestReportFromTheWireLacksASendersOwnFigures(t *testing.T) {
	s := lossyHandover(t)
	recorder := NewRecorder(s, []Variant{{Name: "a", Label: "a"}}, 1, 2, nil)
	wire, _ := metered(t, s, time.Second)
	recorder.Record(0, 0, wire)
	recorder.Record(0, 1, wire)
	var text bytes.Buffer
	report := recorder.Report()
	if WriteText(&text, report) != nil || WriteJSON(&text, report) != nil || WriteCSV(&text, report) != nil {
		t.Fatal("the report cannot be written")
	}
	for word, want := range map[string]bool{"median.goodput_mbit": true, "timeouts": false, "undos": false, "completed": false, `"off"`: false, ",off,": false} {
		if strings.Contains(text.String(), word) != want {
			t.Errorf("the report has %s: %v", word, !want)
		}
	}
}

func TestStreamThatIsOlderThanTheMeterCrossesTheWrap(t *testing.T) {
	var s stream
	early, late := segment{seq: 1<<32 - 50, length: 100}, segment{seq: 150, length: 100}
	s.sent(early)
	s.sent(late)
	got := [...]int64{s.arrived(late), s.arrived(early), s.arrived(early), s.acknowledged(251)}
	if got != [...]int64{0, 100, 0, 200} {
		t.Errorf("the bytes in order grew by %v", got)
	}
}
