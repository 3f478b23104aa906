// Package metrics gives a stack's counters to Prometheus.
package metrics

import (
	"context"
	"net"
	"net/http"
	"time"

	"github.com/uto-stack/uto-stack/internal/relay/accept"
)

// requestTimeout frees the descriptor of a client that stalls or idles.
const requestTimeout = 10 * time.Second

// A Source returns the present [Text] of a stack, which may be in another process.
type Source func(context.Context) ([]byte, error)

// Server answers GET /metrics.
type Server struct {
	http *http.Server
	done chan struct{}
}

// Serve serves source on l, until Close closes l.
func Serve(l net.Listener, source Source) *Server {
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", Handler(source))
	server := &Server{
		http: &http.Server{Handler: mux, ReadTimeout: requestTimeout, WriteTimeout: requestTimeout},
		done: make(chan struct{}),
	}
	go func() {
		defer close(server.done)
		_ = server.http.Serve(accept.RetryingListener{Listener: l}) // returns on Close
	}()
	return server
}

// Close stops the server, without waiting for its clients.
func (s *Server) Close() error {
	err := s.http.Close()
	<-s.done
	return err
}

// Handler answers a scrape. It asks source for one at a time, because anybody may
// scrape, and the source of a sandbox starts a process.
func Handler(source Source) http.HandlerFunc {
	busy := make(chan struct{}, 1)
	read := func(ctx context.Context) ([]byte, error) {
		ctx, cancel := context.WithTimeout(ctx, requestTimeout/2)
		defer cancel()
		select {
		case busy <- struct{}{}:
			defer func() { <-busy }()
			return source(ctx)
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
	return func(w http.ResponseWriter, r *http.Request) {
		text, err := read(r.Context())
		if err != nil {
			http.Error(w, err.Error(), http.StatusBadGateway)
			return
		}
		w.Header().Set("Content-Type", "text/plain; version=0.0.4; charset=utf-8")
		_, _ = w.Write(text) // fails only if the client has left
	}
}
