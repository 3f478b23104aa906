package control

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"time"

	"github.com/uto-stack/uto-stack/fork/bridge"
)

const routeEvents = "/v1/events"

// event is one line of /v1/events. Its JSON names are a promise to scripts, and
// follow those of [Conn].
type event struct {
	Time      time.Time `json:"time"`
	Kind      string    `json:"event"`
	Local     string    `json:"local"`
	Remote    string    `json:"remote"`
	Cwnd      int       `json:"cwnd"`
	Ssthresh  int       `json:"ssthresh"`
	RTTMillis float64   `json:"rtt_ms"`
	RTOMillis float64   `json:"rto_ms"`
	UTO       eventUTO  `json:"uto"`
	Missed    int       `json:"missed"`
}

type eventUTO struct {
	RemoteSeconds    float64 `json:"remote_s"`
	EffectiveSeconds float64 `json:"effective_s"`
}

func describeEvent(e bridge.Event) event {
	return event{
		Time:      e.Time.UTC(),
		Kind:      e.Kind.String(),
		Local:     e.Local.String(),
		Remote:    e.Remote.String(),
		Cwnd:      e.Cwnd,
		Ssthresh:  e.Ssthresh,
		RTTMillis: float64(e.RTT) / float64(time.Millisecond),
		RTOMillis: float64(e.RTO) / float64(time.Millisecond),
		UTO:       eventUTO{RemoteSeconds: e.RemoteUTO.Seconds(), EffectiveSeconds: e.EffectiveUTO.Seconds()},
		Missed:    e.Missed,
	}
}

// streamEvents subscribes before it sends the header, so that a client that has
// the header misses nothing.
func streamEvents(target Target) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		events, err := target.Events(r.Context())
		if err != nil {
			http.Error(w, err.Error(), http.StatusBadGateway)
			return
		}
		w.Header().Set("Content-Type", "application/x-ndjson")
		lines, response := json.NewEncoder(w), http.NewResponseController(w)
		if response.Flush() != nil {
			return
		}
		for e := range events {
			if lines.Encode(describeEvent(e)) != nil || response.Flush() != nil {
				return
			}
		}
	}
}

// CopyEvents writes each event to w as one whole line of JSON, until ctx ends or
// the stack stops. Neither is an error.
func (c Client) CopyEvents(ctx context.Context, w io.Writer) error {
	body, err := c.open(ctx, http.MethodGet, routeEvents)
	if err != nil {
		return unlessEnded(ctx, err)
	}
	defer func() { _ = body.Close() }()
	lines := bufio.NewReader(body)
	for {
		line, err := lines.ReadBytes('\n')
		if err != nil {
			return nil // a stack that stops hangs up without waiting for its readers
		}
		if _, err := w.Write(line); err != nil {
			return err
		}
	}
}

// CopyEvents is [Client.CopyEvents] for a target.
func (d Direct) CopyEvents(ctx context.Context, w io.Writer) error {
	events, err := d.Events(ctx)
	if err != nil {
		return unlessEnded(ctx, err)
	}
	lines := json.NewEncoder(w)
	for e := range events {
		if err := lines.Encode(describeEvent(e)); err != nil {
			return err
		}
	}
	return nil
}

func unlessEnded(ctx context.Context, err error) error {
	if errors.Is(ctx.Err(), context.Canceled) {
		return nil
	}
	return err
}
