package control

import (
	"context"
	"iter"

	"github.com/uto-stack/uto-stack/fork/bridge"
	"github.com/uto-stack/uto-stack/internal/control/metrics"
)

// Target is a stack in another process, which may fail to answer.
type Target interface {
	Conns(context.Context) ([]bridge.Info, error)
	Moved(context.Context) error
	LinkUp(context.Context) error
	Counters(context.Context) (bridge.Counters, error)
	// Events has subscribed when it returns. The end of the context frees the queue.
	Events(context.Context) (iter.Seq[bridge.Event], error)
}

// Direct gives a target the methods of a [Client], with no socket between.
type Direct struct{ Target }

// Conns lists the target's connections.
func (d Direct) Conns(ctx context.Context) ([]Conn, error) {
	infos, err := d.Target.Conns(ctx)
	conns := []Conn{}
	for _, info := range infos {
		conns = append(conns, Describe(info))
	}
	return conns, err
}

// Metrics returns the target's counters in Prometheus's text format.
func (d Direct) Metrics(ctx context.Context) ([]byte, error) {
	counters, err := d.Counters(ctx)
	if err != nil {
		return nil, err
	}
	text := metrics.Text(counters)
	if l, ok := d.Target.(local); ok {
		if more, ok := l.stack.(interface{ AppendMetrics([]byte) []byte }); ok {
			text = more.AppendMetrics(text)
		}
	}
	return text, nil
}

// local is a stack in this process.
type local struct{ stack Stack }

func (l local) Conns(context.Context) ([]bridge.Info, error) { return l.stack.Conns(), nil }
func (l local) Moved(context.Context) error                  { l.stack.Moved(); return nil }
func (l local) LinkUp(context.Context) error                 { l.stack.LinkUp(); return nil }

func (l local) Counters(context.Context) (bridge.Counters, error) { return l.stack.Counters(), nil }

func (l local) Events(ctx context.Context) (iter.Seq[bridge.Event], error) {
	return l.stack.Events(ctx), nil
}
