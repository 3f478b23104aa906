package serve

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"sync"
	"syscall"

	"github.com/uto-stack/uto-stack/internal/control"
	"github.com/uto-stack/uto-stack/internal/gateway"
	"github.com/uto-stack/uto-stack/internal/relay"
	"github.com/uto-stack/uto-stack/stack"
)

// route is one forward, expose or SOCKS port, listening.
type route struct {
	kind control.Kind
	control.Rule
	// alias is Listen with the host as the user wrote it, such as localhost.
	alias    string
	listener relay.Listener
}

func (r route) name() string {
	if r.kind == kindSOCKS {
		return "socks " + r.Listen
	}
	return string(r.kind) + " " + r.String()
}

// descriptors returns how many the listener needs, and how many each relay does.
func (r route) descriptors() (listening, relaying int64) {
	if r.kind != control.Expose {
		return 1, 1
	}
	if _, err := netip.ParseAddrPort(r.Dial); err != nil {
		return 0, 2 // A name is looked up, and dialed, in both families at once.
	}
	return 0, 1
}

// relays is the routes of a stack. It implements [control.Relays].
type relays struct {
	config  Config
	stack   *stack.Stack
	limits  *limits
	log     func(line string)
	ctx     context.Context
	cancel  func()
	started chan struct{}
	serving sync.WaitGroup
	// gateway is nil without --egress.
	gateway *gateway.Gateway

	mu     sync.Mutex
	routes []route
}

func newRelays(ctx context.Context, config Config, s *stack.Stack, limits *limits, log func(line string)) *relays {
	ctx, cancel := context.WithCancel(ctx)
	return &relays{config: config, stack: s, limits: limits, log: log, ctx: ctx, cancel: cancel, started: make(chan struct{})}
}

// start lets connections in. Until then they wait in the listeners' queues.
func (rs *relays) start() { close(rs.started) }

// close resets the unfinished connections, and returns once they are gone.
func (rs *relays) close() {
	rs.mu.Lock()
	rs.cancel()
	rs.mu.Unlock()
	if rs.gateway != nil {
		rs.gateway.Close()
	}
	rs.serving.Wait()
}

func (rs *relays) forward(f Forward) (control.Rule, error) {
	if err := rs.checkFree(control.Forward, f.Listen); err != nil {
		return control.Rule{}, err
	}
	l, err := relay.ListenHost(rs.ctx, f.Listen, rs.limits.memory.reserves)
	if err != nil {
		return control.Rule{}, explainListen(control.Forward, f.Listen, err)
	}
	rule := control.Rule{Listen: l.Addr().String(), Dial: f.Dial.String()}
	dial := func(ctx context.Context) (relay.Conn, error) { return rs.dialStack(ctx, f.Dial) }
	return rule, rs.serve(route{control.Forward, rule, withPort(f.Listen, l.Addr()), l}, relay.Service{Handle: relay.To(dial)})
}

func (rs *relays) expose(e Expose) (control.Rule, error) {
	if err := rs.checkFree(control.Expose, e.listenAddress()); err != nil {
		return control.Rule{}, err
	}
	l, err := rs.listenInStack(e.Listen)
	if err != nil {
		return control.Rule{}, explainListen(control.Expose, e.listenAddress(), err)
	}
	rule := control.Rule{Listen: withPort(e.listenAddress(), l.Addr()), Dial: e.Dial}
	handle := func(ctx context.Context, near relay.Conn) error {
		reserves, release := rs.reservesOf(near)
		defer release()
		dial := func(ctx context.Context) (relay.Conn, error) {
			return rs.bounded(ctx, relay.DialHost(e.Dial, reserves))
		}
		return relay.To(dial)(ctx, near)
	}
	return rule, rs.serve(route{control.Expose, rule, rule.Listen, stackListener{l, rs}}, relay.Service{Handle: handle})
}

func (rs *relays) serve(r route, service relay.Service) error {
	rs.mu.Lock()
	defer rs.mu.Unlock()
	if rs.ctx.Err() != nil {
		_ = r.listener.Close()
		return errors.New("serve is shutting down: start it again")
	}
	listening, relaying := r.descriptors()
	release, err := rs.limits.takeDescriptors(listening)
	if err != nil {
		_ = r.listener.Close()
		return err
	}
	service.Admit = rs.limits.admit(r.name(), relaying)
	service.Report = func(err error) { rs.log(r.name() + ": " + err.Error()) }
	if rs.gateway != nil {
		service = rs.byPeer(r.name(), relaying, service)
	}
	rs.routes = append(rs.routes, r)
	rs.serving.Go(func() {
		defer release()
		select {
		case <-rs.started:
			relay.Serve(rs.ctx, r.listener, service)
		case <-rs.ctx.Done():
		}
		_ = r.listener.Close() // closed already, unless it never started
	})
	return nil
}

// checkFree names the rule in the way, where listening would only say "in use".
func (rs *relays) checkFree(kind control.Kind, listen string) error {
	rs.mu.Lock()
	defer rs.mu.Unlock()
	if i := rs.index(kind, listen); i >= 0 {
		return fmt.Errorf("%s listens there already: remove it, or choose another port", rs.routes[i].name())
	}
	return nil
}

func (rs *relays) index(kind control.Kind, listen string) int {
	return slices.IndexFunc(rs.routes, func(r route) bool { return r.kind == kind && (r.Listen == listen || r.alias == listen) })
}

func (rs *relays) names() (names []string) {
	rs.mu.Lock()
	defer rs.mu.Unlock()
	for _, r := range rs.routes {
		names = append(names, r.name())
	}
	if rs.gateway != nil {
		names = append(names, rs.config.egressName())
	}
	return names
}

func (rs *relays) Rules(kind control.Kind) (rules []control.Rule) {
	rs.mu.Lock()
	defer rs.mu.Unlock()
	for _, r := range rs.routes {
		if r.kind == kind {
			rules = append(rules, r.Rule)
		}
	}
	return rules
}

func (rs *relays) Add(kind control.Kind, rule string) (control.Rule, error) {
	if kind == control.Forward {
		f, err := ParseForward(rule)
		if err == nil {
			err = rs.config.checkRoute("the forward", f.Dial.Addr())
		}
		if err != nil {
			return control.Rule{}, err
		}
		return rs.forward(f)
	}
	e, err := ParseExpose(rule)
	if err == nil {
		err = rs.config.checkExpose("the rule", e)
	}
	if err != nil {
		return control.Rule{}, err
	}
	return rs.expose(e)
}

func (rs *relays) Remove(kind control.Kind, text string) error {
	want, err := ParseSelector(kind, text)
	if err != nil {
		return err
	}
	rs.mu.Lock()
	defer rs.mu.Unlock()
	i := rs.index(kind, want.Listen)
	if i < 0 || want.Dial != "" && want.Dial != rs.routes[i].Dial {
		return fmt.Errorf("no %s matches %q: see 'ctl %[1]s list'", kind, text)
	}
	l := rs.routes[i].listener
	rs.routes = slices.Delete(rs.routes, i, i+1)
	return l.Close()
}

// withPort is the address that was asked for, with the port that was bound.
func withPort(asked string, bound net.Addr) string {
	host, _, _ := net.SplitHostPort(asked)
	return net.JoinHostPort(host, strconv.Itoa(bound.(*net.TCPAddr).Port))
}

func explainListen(kind control.Kind, address string, err error) error {
	fix := "check the address"
	if errno, ok := errors.AsType[syscall.Errno](err); ok {
		err = errno
	}
	switch {
	case errors.Is(err, syscall.EADDRINUSE):
		fix = "stop what listens there, or choose another port"
	case errors.Is(err, syscall.EACCES):
		fix = "choose a port from 1024 up, or run as root or with CAP_NET_BIND_SERVICE"
	case errors.Is(err, syscall.EADDRNOTAVAIL):
		fix = "choose an address that is assigned and up"
	}
	return fmt.Errorf("%s cannot listen on %s (%w): %s", kind, address, err, fix)
}
