// Package serve runs a stack on one link, with its relays and control socket.
package serve

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"sync"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/uto-stack/uto-stack/internal/control"
	"github.com/uto-stack/uto-stack/internal/link"
	"github.com/uto-stack/uto-stack/internal/relay"
	"github.com/uto-stack/uto-stack/stack"
)

// route is one --forward or --expose, listening.
type route struct {
	name     string
	listener relay.Listener
	dial     relay.Dialer
}

type server struct {
	Config
	stack   *stack.Stack
	link    *link.Link
	control *control.Server
	routes  []route
}

// Run serves until ctx ends or the link dies. It logs one line when it is
// ready, and one for each connection that fails.
func Run(ctx context.Context, config Config, log func(line string)) (err error) {
	s := &server{Config: config}
	defer func() { err = errors.Join(err, s.close()) }()
	if err := s.open(ctx); err != nil {
		return err
	}
	log(s.readyLine())

	relaying, stop := context.WithCancel(ctx)
	var relays sync.WaitGroup
	for _, r := range s.routes {
		relays.Go(func() {
			relay.Serve(relaying, r.listener, r.dial, func(err error) { log(r.name + ": " + err.Error()) })
		})
	}
	select {
	case <-ctx.Done():
	case <-s.link.Done():
		err = s.link.Err()
	}
	stop()
	relays.Wait()
	return err
}

// open claims the host's ports before the link, so that a command that is
// started twice fails before it overwrites the first one's capture. The
// control socket comes last: once it exists, everything is ready.
func (s *server) open(ctx context.Context) (err error) {
	if err := checkInherited(s.Link); err != nil {
		return err
	}
	if s.Control != "" {
		if err := control.Vacate(s.Control); err != nil {
			return err
		}
	}
	if s.stack, err = stack.New(s.Stack); err != nil {
		return err
	}
	var onDevice []Forward
	for _, f := range s.Forwards {
		if local, _ := netip.ParseAddrPort(f.Listen); holds(s.LinkOptions.HostAddrs, local.Addr()) {
			onDevice = append(onDevice, f)
		} else if err := s.forward(ctx, f); err != nil {
			return err
		}
	}
	if err := s.attach(); err != nil {
		return err
	}
	for _, f := range onDevice {
		if err := s.forward(ctx, f); err != nil {
			return err
		}
	}
	if s.Control != "" {
		s.control, err = control.Listen(s.Control, s.stack)
	}
	return err
}

// checkInherited keeps a descriptor that this process opened itself from
// passing for the link. Those are close-on-exec, as no inherited one can be.
func checkInherited(spec link.Spec) error {
	if spec.Kind != link.FD {
		return nil
	}
	if flags, err := unix.FcntlInt(uintptr(spec.FD), unix.F_GETFD, 0); err != nil || flags&unix.FD_CLOEXEC != 0 {
		return fmt.Errorf("link %v: the descriptor is not open: have the parent process pass it on", spec)
	}
	return nil
}

// attach opens the link, and the ports that the stack listens on.
func (s *server) attach() (err error) {
	// A SYN may be waiting on the link, and must not find its port closed.
	var onAddress []Expose
	for _, e := range s.Exposes {
		if holds(s.Addrs, e.Listen.Addr()) {
			onAddress = append(onAddress, e)
		} else if err := s.expose(e); err != nil {
			return err
		}
	}
	if s.link, err = link.Open(s.Link, s.LinkOptions); err != nil {
		return err
	}
	if err := s.stack.Attach(stack.Link{Name: s.linkName(), Endpoint: s.link.Endpoint(), Addrs: s.Addrs, Gateways: s.Gateways}); err != nil {
		return err
	}
	for _, e := range onAddress {
		if err := s.expose(e); err != nil {
			return err
		}
	}
	return nil
}

func (s *server) forward(ctx context.Context, f Forward) error {
	l, err := relay.ListenHost(ctx, f.Listen)
	if err != nil {
		return explainListen("--forward", f.Listen, err)
	}
	s.routes = append(s.routes, route{fmt.Sprintf("forward %v=%v", l.Addr(), f.Dial), l, dialStack(s.stack, f.Dial, s.KeepAlive)})
	return nil
}

func (s *server) expose(e Expose) error {
	l, err := s.stack.ListenTCP(e.Listen, nil)
	if err != nil {
		return explainListen("--expose", e.listenAddress(), err)
	}
	s.routes = append(s.routes, route{"expose " + e.listenAddress() + "=" + e.Dial, stackListener{l, s.KeepAlive}, relay.DialHost(e.Dial)})
	return nil
}

func explainListen(flag, address string, err error) error {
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
	return fmt.Errorf("%s cannot listen on %s (%w): %s", flag, address, err, fix)
}

func (s *server) readyLine() string {
	parts := []string{fmt.Sprintf("ready on %v as %s", s.Link, strings.Trim(fmt.Sprint(s.Addrs), "[]"))}
	for _, r := range s.routes {
		parts = append(parts, r.name)
	}
	return strings.Join(parts, ", ")
}

// close frees whatever open got. The link goes last, to carry the resets.
func (s *server) close() (err error) {
	if s.control != nil {
		err = s.control.Close()
	}
	for _, r := range s.routes {
		_ = r.listener.Close() // closed already, unless open failed
	}
	if s.stack != nil {
		err = errors.Join(err, s.stack.Close())
	}
	if s.link != nil {
		err = errors.Join(err, s.link.Close())
	}
	return err
}
