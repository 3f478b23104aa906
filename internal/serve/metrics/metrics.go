// Package metrics serves a stack's counters to Prometheus.
package metrics

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"time"

	exposition "github.com/VictoriaMetrics/metrics"
	"gvisor.dev/gvisor/pkg/tcpip/transport/tcp"

	"github.com/uto-stack/uto-stack/fork/bridge"
	"github.com/uto-stack/uto-stack/stack"
)

// requestTimeout frees the descriptor of a client that stalls or idles.
const requestTimeout = 10 * time.Second

// Server answers GET /metrics.
type Server struct {
	http *http.Server
	done chan struct{}
}

// Serve serves the counters of s on l, until Close closes l.
func Serve(l net.Listener, s *stack.Stack) *Server {
	exposition.ExposeMetadata(true)
	mux := http.NewServeMux()
	mux.HandleFunc("GET /metrics", func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "text/plain; version=0.0.4; charset=utf-8")
		write(w, s)
	})
	server := &Server{
		http: &http.Server{Handler: mux, ReadTimeout: requestTimeout, WriteTimeout: requestTimeout},
		done: make(chan struct{}),
	}
	go func() {
		defer close(server.done)
		_ = server.http.Serve(l) // retries on EMFILE, and returns on Close
	}()
	return server
}

// Close stops the server, without waiting for its clients.
func (s *Server) Close() error {
	err := s.http.Close()
	<-s.done
	return err
}

// write reads only atomic counters, so that a scrape takes no connection's lock.
// The names are a promise to dashboards.
func write(w io.Writer, s *stack.Stack) {
	feed := s.GVisor().TransportProtocolInstance(tcp.ProtocolNumber).(bridge.Protocol).Events()
	for kind, total := range feed.Totals() {
		exposition.WriteCounterUint64(w, fmt.Sprintf("uto_stack_%v_total", kind), total)
	}
	exposition.WriteCounterUint64(w, "uto_stack_events_dropped_total", feed.Dropped())

	stats := s.GVisor().Stats().TCP
	exposition.WriteGaugeUint64(w, "uto_stack_connections", stats.CurrentConnected.Value())
	exposition.WriteCounterUint64(w, "uto_stack_connections_dialed_total", stats.ActiveConnectionOpenings.Value())
	exposition.WriteCounterUint64(w, "uto_stack_connections_accepted_total", stats.PassiveConnectionOpenings.Value())
	exposition.WriteCounterUint64(w, "uto_stack_segments_sent_total", stats.SegmentsSent.Value())
	exposition.WriteCounterUint64(w, "uto_stack_retransmits_total", stats.Retransmits.Value())
}
