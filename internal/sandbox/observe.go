package sandbox

import (
	"context"
	"iter"
	"time"

	"github.com/uto-stack/uto-stack/fork/bridge"
	"github.com/uto-stack/uto-stack/internal/control"
	"github.com/uto-stack/uto-stack/internal/control/metrics"
	"github.com/uto-stack/uto-stack/internal/sandbox/runsc"
)

const (
	// startTimeout is how long a reader waits for the sandbox to start. It is less
	// than the control socket's timeout, so that the reader learns the cause.
	startTimeout = 8 * time.Second
	startRetry   = 50 * time.Millisecond
)

// observe serves the control socket and the metrics, if the run has them, until stop.
func (c Config) observe(container runsc.Container) (stop func(), err error) {
	target := startingSandbox{container, time.Now().Add(startTimeout)}
	var (
		socket *control.Server
		port   *metrics.Server
	)
	if c.Control != "" {
		socket, err = control.ListenFor(c.Control, target)
		if err != nil {
			return nil, err
		}
	}
	if c.Metrics != nil {
		port = metrics.Serve(c.Metrics, control.Direct{Target: target}.Metrics)
	}
	return func() {
		if port != nil {
			_ = port.Close()
		}
		if socket != nil {
			_ = socket.Drain()
		}
	}, nil
}

// startingSandbox lets a reader of events or counters come as soon as the socket
// or the port exists, which is before the sandbox does.
type startingSandbox struct {
	runsc.Container
	startedBy time.Time
}

func (s startingSandbox) Events(ctx context.Context) (iter.Seq[bridge.Event], error) {
	return retryUntil(ctx, s.startedBy, s.Container.Events)
}

func (s startingSandbox) Counters(ctx context.Context) (bridge.Counters, error) {
	return retryUntil(ctx, s.startedBy, s.Container.Counters)
}

func retryUntil[T any](ctx context.Context, deadline time.Time, ask func(context.Context) (T, error)) (T, error) {
	for ; ; time.Sleep(startRetry) {
		if answer, err := ask(ctx); err == nil || ctx.Err() != nil || time.Now().After(deadline) {
			return answer, err
		}
	}
}
