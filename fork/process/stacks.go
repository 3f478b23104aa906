package process

import (
	"context"
	"runtime"
	"sync"
	"sync/atomic"
	"weak"

	"gvisor.dev/gvisor/pkg/tcpip/stack"

	"github.com/uto-stack/uto-stack/watch"
)

var open = registry{watch: watch.Run}

// A registry has the open stacks, and runs the watcher while any asks for it.
type registry struct {
	watch func(context.Context, func(watch.Event)) error

	mu      sync.Mutex
	members map[*Member]struct{}
	// watching counts the members that want the watcher, which stop ends.
	watching int
	stop     context.CancelFunc
}

// A Member is a stack's place among the open ones. It does not keep the stack alive.
type Member struct {
	registry *registry
	stack    weak.Pointer[stack.Stack]
	watched  bool
	extended atomic.Bool
}

// Join is called while s is being built. If onEvent is not nil, it gets the
// host's events until the last stack that gave one is closed or dropped.
func Join(s *stack.Stack, onEvent func(watch.Event)) *Member { return open.join(s, onEvent) }

// Extended returns the open stacks that have had an extended endpoint.
func Extended() []*stack.Stack { return open.extended() }

func (r *registry) join(s *stack.Stack, onEvent func(watch.Event)) *Member {
	m := &Member{registry: r, stack: weak.Make(s), watched: onEvent != nil}
	runtime.AddCleanup(s, (*Member).Leave, m)

	r.mu.Lock()
	defer r.mu.Unlock()
	if r.members == nil {
		r.members = make(map[*Member]struct{})
	}
	r.members[m] = struct{}{}
	if m.watched {
		if r.watching++; r.watching == 1 {
			r.startWatcher(onEvent)
		}
	}
	return m
}

func (r *registry) startWatcher(onEvent func(watch.Event)) {
	ctx, stop := context.WithCancel(context.Background())
	r.stop = stop
	go func() {
		if err := r.watch(ctx, onEvent); err != nil && ctx.Err() == nil {
			warn("%s asks to watch, but moves will go unnoticed: %v", variable, err)
		}
	}()
}

func (r *registry) extended() (stacks []*stack.Stack) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for m := range r.members {
		if s := m.stack.Value(); s != nil && m.extended.Load() {
			stacks = append(stacks, s)
		}
	}
	return stacks
}

// Extend is called for each extended endpoint. Before the first there is
// nobody to tell of a move, and the stack may be only half built.
func (m *Member) Extend() {
	if m != nil {
		m.extended.Store(true)
	}
}

// Leave is called when the stack closes, maybe twice. A stack that comes from
// a checkpoint has a nil Member.
func (m *Member) Leave() {
	if m == nil {
		return
	}
	r := m.registry
	r.mu.Lock()
	defer r.mu.Unlock()
	if _, ok := r.members[m]; ok && m.watched {
		if r.watching--; r.watching == 0 {
			r.stop()
		}
	}
	delete(r.members, m)
}
