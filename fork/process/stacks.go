package process

import (
	"context"
	"runtime"
	"sync"
	"sync/atomic"
	"weak"

	"gvisor.dev/gvisor/pkg/tcpip/stack"

	"github.com/uto-stack/uto-stack/fork/bridge"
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
	// closed has the totals of the stacks that have closed, so that no counter falls.
	closed bridge.Counters
}

// A Member is a stack's entry in the list of open ones. It does not keep the stack alive.
type Member struct {
	registry *registry
	stack    weak.Pointer[stack.Stack]
	watched  bool
	// used is set at the stack's first endpoint, and extended at the first that has the extensions.
	used, extended atomic.Bool
	// asked has the settings that the user is to be told of if the program overrides them.
	asked  []string
	logs   bool
	forced string
}

// Join is called while s is being built, and returns the defaults that the
// environment or the program gives it, or nil. If they ask for the watcher, the host's events
// are reported until the last stack that joined so is closed or dropped.
func Join(s *stack.Stack) (*Member, *bridge.Config) {
	d := readDefaults()
	if d == nil {
		return open.join(s, false), nil
	}
	m := open.join(s, d.watch)
	m.asked, m.logs = d.asked(), d.log
	if d.isForced {
		m.forced = d.CongestionControl
	}
	if d.log {
		startLog(d)
	}
	if d.control != "" {
		serveControl(d.control)
	}
	return m, &d.Config
}

// ForcedAlgorithm returns the congestion control that overrides the program's choice, or "".
func (m *Member) ForcedAlgorithm() string { return m.forced }

// Extended returns the open stacks that have had an extended endpoint.
func Extended() []*stack.Stack { return open.extended() }

func (r *registry) join(s *stack.Stack, watched bool) *Member {
	m := &Member{registry: r, stack: weak.Make(s), watched: watched}
	runtime.AddCleanup(s, (*Member).Leave, m)

	r.mu.Lock()
	defer r.mu.Unlock()
	if r.members == nil {
		r.members = make(map[*Member]struct{})
	}
	r.members[m] = struct{}{}
	if m.watched {
		r.watching++
		if r.watching == 1 {
			r.startWatcher()
		}
	}
	return m
}

func (r *registry) startWatcher() {
	ctx, stop := context.WithCancel(context.Background())
	r.stop = stop
	go func() {
		if err := r.watch(ctx, r.report); err != nil && ctx.Err() == nil {
			warn("%s or the program asks to watch, but moves will go unnoticed: %v", variable, err)
		}
	}()
}

func (r *registry) report(event watch.Event) {
	switch event {
	case watch.Moved:
		r.Moved()
	case watch.LinkUp:
		r.LinkUp()
	}
}

func (r *registry) extended() []*stack.Stack {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.listLocked(func(m *Member) bool { return m.extended.Load() })
}

func (r *registry) listLocked(wanted func(*Member) bool) (stacks []*stack.Stack) {
	for m := range r.members {
		if s := m.stack.Value(); s != nil && wanted(m) {
			stacks = append(stacks, s)
		}
	}
	return stacks
}

// Use is called for each endpoint. Until the first, the stack may be only half built.
func (m *Member) Use() {
	if m != nil && !m.used.Load() {
		m.used.Store(true)
	}
}

// Extend is called for each extended endpoint. Until the first, the stack gets no
// events, because it has no use for them.
func (m *Member) Extend() {
	if m != nil && !m.extended.Load() {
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
	if _, ok := r.members[m]; !ok {
		return
	}
	if s := m.stack.Value(); s != nil && m.used.Load() {
		addCounters(&r.closed, s)
	}
	if m.watched {
		r.watching--
		if r.watching == 0 {
			r.stop()
		}
	}
	delete(r.members, m)
}
