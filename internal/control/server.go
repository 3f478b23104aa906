// Package control is the control socket of a running stack: HTTP with JSON
// over a Unix socket that only its owner can use.
package control

import (
	"context"
	"iter"
	"net/http"
	"time"

	"github.com/uto-stack/uto-stack/fork/bridge"
	"github.com/uto-stack/uto-stack/internal/control/metrics"
)

const (
	routeConns   = "/v1/conns"
	routeMoved   = "/v1/moved"
	routeLinkUp  = "/v1/link-up"
	routeMetrics = "/v1/metrics"

	// statusRefused comes with one line for the user.
	statusRefused = http.StatusUnprocessableEntity

	// requestTimeout keeps either end from waiting on a stopped process.
	requestTimeout = 10 * time.Second
	// drainTimeout is as long as a slow reader can delay the end of a run.
	drainTimeout = 500 * time.Millisecond
)

// Stack is what the socket controls.
type Stack interface {
	Conns() []bridge.Info
	Moved()
	LinkUp()
	Events(context.Context) iter.Seq[bridge.Event]
	Counters() bridge.Counters
}

// Server answers on a control socket.
type Server struct {
	http *http.Server
	done chan struct{}
}

// Listen creates the socket at path and serves s and its relays on it until
// Close.
func Listen(path string, s Stack, relays Relays) (*Server, error) {
	return listen(path, routes(local{s}, relays))
}

// ListenFor is [Listen] for a sandbox, whose stack is in another process.
func ListenFor(path string, target Target) (*Server, error) { return listen(path, routes(target, nil)) }

func listen(path string, handler http.Handler) (*Server, error) {
	l, err := ListenPrivately(path)
	if err != nil {
		return nil, err
	}
	server := &Server{
		http: &http.Server{Handler: handler, ReadTimeout: requestTimeout},
		done: make(chan struct{}),
	}
	go func() {
		defer close(server.done)
		_ = server.http.Serve(l) // returns on Close
	}()
	return server, nil
}

// Close stops the server and removes the socket.
func (s *Server) Close() error {
	err := s.http.Close()
	<-s.done
	return err
}

// Drain is Close for a target that has ended. It first lets the readers of
// events take the last ones.
func (s *Server) Drain() error {
	ctx, cancel := context.WithTimeout(context.Background(), drainTimeout)
	defer cancel()
	_ = s.http.Shutdown(ctx) // Close hangs up on those that are left
	return s.Close()
}

func routes(target Target, relays Relays) http.Handler {
	mux := http.NewServeMux()
	mux.HandleFunc("GET "+routeConns, func(w http.ResponseWriter, r *http.Request) {
		conns, err := Direct{target}.Conns(r.Context())
		if err != nil {
			http.Error(w, err.Error(), http.StatusBadGateway)
			return
		}
		writeJSON(w, conns)
	})
	for route, event := range map[string]func(context.Context) error{routeMoved: target.Moved, routeLinkUp: target.LinkUp} {
		mux.HandleFunc("POST "+route, func(w http.ResponseWriter, r *http.Request) {
			if err := event(r.Context()); err != nil {
				http.Error(w, err.Error(), http.StatusBadGateway)
				return
			}
			w.WriteHeader(http.StatusNoContent)
		})
	}
	mux.HandleFunc("GET "+routeEvents, streamEvents(target))
	mux.HandleFunc("GET "+routeMetrics, metrics.Handler(Direct{target}.Metrics))
	handleRules(mux, Forward, relays)
	handleRules(mux, Expose, relays)
	return mux
}
