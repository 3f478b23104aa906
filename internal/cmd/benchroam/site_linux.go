package main

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"syscall"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/uto-stack/uto-stack/internal/lab/emulator"
	"github.com/uto-stack/uto-stack/internal/lab/realtime"
	"github.com/uto-stack/uto-stack/internal/netns"
)

// The gateway's namespace holds the tunnel's endpoint and the server.
const (
	endpointIP = "203.0.113.1"
	serverIP   = "203.0.113.80"
	server     = serverIP + ":5001"
	// forwarded is where a laptop that relays listens for the program.
	forwarded = "127.0.0.1:5001"
)

// The laptop moves from one network to the other. The gateway is its router on both.
var (
	oldAddress, oldRouter = netip.MustParsePrefix("192.0.2.2/24"), netip.MustParsePrefix("192.0.2.1/24")
	newAddress, newRouter = netip.MustParsePrefix("198.51.100.2/24"), netip.MustParsePrefix("198.51.100.1/24")
)

// site is the namespaces, files and processes of one run.
type site struct {
	laptop, gateway *netns.Namespace
	dir             string
	log             *os.File
	link            *realtime.Link
	stopLink        func() error
	cleanups        []func()
}

// withSite calls f in a new site, whose namespaces are joined by a path or, if that is nil, a veth pair.
func withSite(path *emulator.Config, f func(*site) error) (err error) {
	s := new(site)
	defer func() {
		for _, cleanup := range slices.Backward(s.cleanups) {
			cleanup()
		}
	}()
	if s.dir, err = os.MkdirTemp("", "benchroam"); err != nil {
		return err
	}
	s.later(func() { _ = os.RemoveAll(s.dir) })
	if s.log, err = os.Create(s.file("log")); err != nil {
		return err
	}
	s.later(func() { _ = s.log.Close() })
	if err = s.build(path); err == nil {
		err = f(s)
	}
	if text, _ := os.ReadFile(s.file("log")); err != nil || *verbose {
		_, _ = os.Stderr.Write(text)
	}
	return err
}

func (s *site) later(cleanup func())    { s.cleanups = append(s.cleanups, cleanup) }
func (s *site) file(name string) string { return filepath.Join(s.dir, name) }

func (s *site) build(path *emulator.Config) (err error) {
	for _, n := range []**netns.Namespace{&s.laptop, &s.gateway} {
		if *n, err = netns.New(); err != nil {
			return err
		}
		s.later((*n).Close)
	}
	if path != nil {
		err = s.emulate(*path)
	} else {
		var thread int
		_ = s.laptop.Do(func() error { thread = syscall.Gettid(); return nil })
		err = s.shell(s.gateway, "ip link add wan0 type veth peer name wan0 netns %d", thread)
	}
	if err != nil {
		return err
	}
	if err := s.shell(s.gateway, "ip addr add %s dev wan0; ip addr add %s dev wan0; ip link set wan0 up; ip addr add %s dev lo; ip addr add %s dev lo",
		oldRouter, newRouter, endpointIP, serverIP); err != nil {
		return err
	}
	return s.shell(s.laptop, "ip addr add %s dev wan0; ip link set wan0 up; ip route add default via %s", oldAddress, oldRouter.Addr())
}

func (s *site) emulate(path emulator.Config) (err error) {
	var ports [2]realtime.Port
	for i, n := range []*netns.Namespace{s.laptop, s.gateway} {
		if ports[i].File, err = n.TUN("wan0"); err != nil {
			return err
		}
		s.later(func() { _ = ports[i].File.Close() })
	}
	if s.link, err = realtime.New(realtime.Config{Path: path, Clients: ports[:1], Servers: ports[1:]}); err != nil {
		return err
	}
	s.runLink()
	s.later(func() { _ = s.stopLink() })
	return nil
}

func (s *site) runLink() {
	ctx, cancel := context.WithCancel(context.Background())
	ended := make(chan error)
	go func() { ended <- s.link.Run(ctx) }()
	s.stopLink = func() error { cancel(); return <-ended }
}

// changePath loses the packets on the emulated path, and opens another.
func (s *site) changePath(to emulator.Config) error {
	defer s.runLink()
	return errors.Join(s.stopLink(), s.link.Path.Handover(to, 0, emulator.Drop))
}

// leave takes the laptop's address, and with it its route.
func (s *site) leave() error { return s.shell(s.laptop, "ip addr del %s dev wan0", oldAddress) }

// arrive gives the laptop its new address, and returns the time of its new route.
func (s *site) arrive() (routed time.Time, err error) {
	err = s.laptop.Do(func() error {
		device, err := netlink.LinkByName("wan0")
		if err != nil {
			return err
		}
		if err := netns.AddAddress(device, newAddress); err != nil {
			return err
		}
		routed = time.Now()
		return netlink.RouteAdd(&netlink.Route{LinkIndex: device.Attrs().Index, Gw: net.IP(newRouter.Addr().AsSlice())})
	})
	return routed, err
}

func (s *site) shell(n *netns.Namespace, format string, args ...any) error {
	cmd := exec.Command("sh", "-ec", fmt.Sprintf(format, args...))
	cmd.Stderr = s.log
	if err := n.Do(cmd.Run); err != nil {
		return fmt.Errorf("%s: %w", cmd, err)
	}
	return nil
}

// process ends with its site.
type process struct {
	pid int
	samples
}

// start runs a program, and collects the samples that it prints.
func (s *site) start(n *netns.Namespace, args []string, files ...*os.File) (*process, error) {
	ctx, cancel := context.WithCancel(context.Background())
	cmd := exec.CommandContext(ctx, args[0], args[1:]...)
	cmd.Stderr, cmd.ExtraFiles, cmd.SysProcAttr = s.log, files, &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	// A sandbox has files to remove.
	cmd.Cancel, cmd.WaitDelay = func() error { return cmd.Process.Signal(syscall.SIGTERM) }, 3*time.Second
	s.later(func() { cancel(); _ = cmd.Wait() })
	out, err := cmd.StdoutPipe()
	if err != nil {
		return nil, err
	}
	if err := n.Do(cmd.Start); err != nil {
		return nil, err
	}
	p := &process{pid: cmd.Process.Pid}
	go p.collect(bufio.NewReader(out))
	return p, nil
}

// startReady is like start, but waits until the program has written to descriptor 3.
func (s *site) startReady(n *netns.Namespace, args []string) (*process, error) {
	ready, notify, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	defer func() { _ = ready.Close() }()
	p, err := s.start(n, args, notify)
	if err := cmp.Or(err, notify.Close(), ready.SetReadDeadline(time.Now().Add(2*time.Minute))); err != nil {
		return nil, err
	}
	if _, err := ready.Read(make([]byte, 1)); err != nil {
		return nil, fmt.Errorf("%s %s did not start: %w", filepath.Base(args[0]), args[1], err)
	}
	return p, nil
}
