// Package serve runs a stack on one link, with its relays and control socket.
package serve

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strings"

	"golang.org/x/net/netutil"

	"github.com/uto-stack/uto-stack/internal/control"
	"github.com/uto-stack/uto-stack/internal/control/metrics"
	"github.com/uto-stack/uto-stack/internal/link"
	"github.com/uto-stack/uto-stack/internal/tunnel"
	"github.com/uto-stack/uto-stack/stack"
)

type server struct {
	Config
	stack           *stack.Stack
	link            *link.Link
	control         *control.Server
	limits          *limits
	relays          *relays
	unwatch, unlist func()
	// metrics listens on metricsAddr.
	metrics     *metrics.Server
	metricsAddr net.Addr
}

// Run serves until ctx ends, ExitFD hangs up or the link dies. It logs one line
// when it is ready, and one for each connection that fails.
func Run(ctx context.Context, config Config, log func(line string)) (err error) {
	s := &server{Config: config}
	defer func() { err = errors.Join(err, s.close()) }()
	if err := s.open(ctx, log); err != nil {
		return err
	}
	log(s.readyLine())
	s.relays.start()
	if s.ReadyFD != nil {
		if err := signalReady(*s.ReadyFD); err != nil {
			log(fmt.Sprintf("warning: cannot write to --ready-fd %d (%v): keep its other end open until then", *s.ReadyFD, err))
		}
	}

	var parentGone <-chan struct{}
	if s.ExitFD != nil {
		parentGone = HangUp(*s.ExitFD)
	}
	for {
		select {
		case <-s.Reload:
			s.reloadPeers(ctx, log)
		case <-ctx.Done():
			return nil
		case <-parentGone:
			return nil
		case <-s.link.Done():
			return s.link.Err()
		}
	}
}

// open claims the host's ports before the link, so that a command that is
// started twice fails before it overwrites the first one's capture. The
// control socket comes last: once it exists, everything is ready.
func (s *server) open(ctx context.Context, log func(line string)) (err error) {
	s.limits, err = newLimits(s.MaxMemory, s.tunnelDescriptors(), log)
	if err != nil {
		return err
	}
	if s.Control != "" {
		if err := control.Vacate(s.Control); err != nil {
			return err
		}
	}
	s.stack, err = s.newStack()
	if err != nil {
		return err
	}
	if s.Watch && s.Link.Kind != link.WireGuard { // A tunnel watches by itself.
		// First, since nothing tells when the watcher has read the routes.
		s.unwatch = inBackground(ctx, s.stack.Watch, func(err error) {
			log(fmt.Sprintf("--watch has stopped (%v): report moves with 'ctl moved', or start serve again", err))
		})
	}
	s.relays = newRelays(ctx, s.Config, s.stack, s.limits, log)
	s.relays.openGateway(s.peerOf)
	if err := s.listenOnHost(false); err != nil {
		return err
	}
	if err := s.attach(); err != nil {
		return err
	}
	if err := s.listenOnHost(true); err != nil {
		return err
	}
	s.unlist = s.announce(log)
	if s.Control != "" {
		s.control, err = control.Listen(s.Control, s.counted(), s.relays)
	}
	return err
}

// inBackground runs job until stop, which waits for it. An earlier end is a
// failure.
func inBackground(ctx context.Context, job func(context.Context) error, failed func(error)) (stop func()) {
	ctx, cancel := context.WithCancel(ctx)
	done := make(chan struct{})
	go func() {
		defer close(done)
		if err := job(ctx); ctx.Err() == nil {
			failed(err)
		}
	}()
	return func() { cancel(); <-done }
}

// listenOnHost opens either the ports on a --host-addr, which exists only once
// the link does, or all the others.
func (s *server) listenOnHost(onDevice bool) error {
	due := func(address string) bool {
		local, _ := netip.ParseAddrPort(address)
		return holds(s.LinkOptions.HostAddrs, local.Addr()) == onDevice
	}
	for _, f := range s.Forwards {
		if !due(f.Listen) {
			continue
		}
		if _, err := s.relays.forward(f); err != nil {
			return err
		}
	}
	if s.Metrics != "" && due(s.Metrics) {
		l, err := ListenForMetrics(s.Metrics)
		if err != nil {
			return err
		}
		s.metrics, s.metricsAddr = metrics.Serve(netutil.LimitListener(l, s.limits.spareShare()), s.counted().metrics), l.Addr()
	}
	if s.SOCKS != "" && due(s.SOCKS) {
		return s.relays.socks(s.SOCKS)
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
		} else if _, err := s.relays.expose(e); err != nil {
			return err
		}
	}
	s.LinkOptions.Addrs, s.LinkOptions.Log = s.Addrs, s.relays.log
	s.LinkOptions.WireGuard.Report = func(change tunnel.Change) { change.Tell(s.stack.GVisor()) }
	s.LinkOptions.WireGuard.Log = s.relays.log
	s.link, err = link.Open(s.Link, s.LinkOptions)
	if err != nil {
		return err
	}
	if err := s.relays.attach(stack.Link{Name: s.linkName(), Endpoint: s.link.Endpoint(), Addrs: s.Addrs, Gateways: s.Gateways}); err != nil {
		return err
	}
	for _, e := range onAddress {
		if _, err := s.relays.expose(e); err != nil {
			return err
		}
	}
	return nil
}

func (s *server) readyLine() string {
	parts := []string{fmt.Sprintf("ready on %v as %s", s.Link, strings.Trim(fmt.Sprint(s.Addrs), "[]"))}
	parts = append(parts, s.relays.names()...)
	if s.metrics != nil {
		parts = append(parts, fmt.Sprintf("metrics %v", s.metricsAddr))
	}
	return strings.Join(parts, ", ")
}

// close frees whatever open got. The link goes last, to carry the resets.
func (s *server) close() (err error) {
	if s.unwatch != nil {
		s.unwatch()
	}
	if s.unlist != nil {
		s.unlist()
	}
	if s.relays != nil {
		s.relays.close()
	}
	if s.control != nil {
		err = s.control.Close()
	}
	if s.metrics != nil {
		err = errors.Join(err, s.metrics.Close())
	}
	if s.stack != nil {
		err = errors.Join(err, s.stack.Close())
	}
	if s.link != nil {
		err = errors.Join(err, s.link.Close())
	}
	if s.limits != nil {
		s.limits.close()
	}
	return err
}
