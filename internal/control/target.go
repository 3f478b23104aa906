package control

import (
	"context"

	"github.com/uto-stack/uto-stack/fork/bridge"
)

// Target is a stack in another process, which may fail to answer.
type Target interface {
	Conns(context.Context) ([]bridge.Info, error)
	Moved(context.Context) error
	LinkUp(context.Context) error
}

// Direct gives a target the methods of a [Client], with no socket between.
type Direct struct{ Target }

// Conns lists the target's connections.
func (d Direct) Conns(ctx context.Context) ([]Conn, error) {
	infos, err := d.Target.Conns(ctx)
	conns := []Conn{}
	for _, info := range infos {
		conns = append(conns, describe(info))
	}
	return conns, err
}

// local is a stack in this process.
type local struct{ stack Stack }

func (l local) Conns(context.Context) ([]bridge.Info, error) { return l.stack.Conns(), nil }
func (l local) Moved(context.Context) error                  { l.stack.Moved(); return nil }
func (l local) LinkUp(context.Context) error                 { l.stack.LinkUp(); return nil }
