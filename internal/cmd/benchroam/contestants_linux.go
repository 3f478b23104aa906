package main

import (
	"net"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/uto-stack/uto-stack/internal/netns"
)

// tcp is what carries the connection at one end of the tunnel. Linux's have the names of their congestion controls.
type tcp string

const (
	utoRun     tcp = "run"
	utoServe   tcp = "serve"
	wgNetstack tcp = "netstack"
	linuxCUBIC tcp = "cubic"
	linuxBBR   tcp = "bbr"
)

func (t tcp) isLinux() bool { return t == linuxCUBIC || t == linuxBBR }

type contestant struct {
	name            string
	laptop, gateway tcp
}

var (
	oursRun     = contestant{"ours, `run --wireguard`", utoRun, utoServe}
	oursServe   = contestant{"ours, `serve --forward`", utoServe, utoServe}
	oursGateway = contestant{"Linux laptop, our gateway", linuxCUBIC, utoServe}
	rivalCUBIC  = contestant{"Linux CUBIC", linuxCUBIC, linuxCUBIC}
	rivalBBR    = contestant{"Linux BBR", linuxBBR, linuxBBR}
	rivalStack  = contestant{"wireguard-go's netstack", wgNetstack, wgNetstack}
)

func uto(command string, args ...string) []string {
	return slices.Concat([]string{*product, command}, strings.Fields(*settings), args)
}

// startEnd starts one end of the tunnel, unless that is the program's sandbox.
func (s *site) startEnd(n *netns.Namespace, end int, t tcp) (*process, error) {
	relay, far := []string{"--forward", forwarded + "=" + server}, serverIP
	if end == gatewayEnd {
		relay, far = []string{"--egress", serverIP + "/32", "--control", s.file("control")}, innerAddress(laptopEnd).String()
	}
	switch t {
	case utoRun:
		return nil, nil
	case utoServe:
		return s.startReady(n, append(uto("serve", "--link", "wireguard:"+s.conf(end), "--ready-fd", "3"), relay...))
	case wgNetstack:
		return s.startReady(n, role("netstack", s.dir, strconv.Itoa(end)))
	}
	p, err := s.startReady(n, role("tun", s.dir, strconv.Itoa(end)))
	if err != nil {
		return nil, err
	}
	return p, s.shell(n, "ip addr add %s dev wg0; ip link set wg0 up; ip route add %s dev wg0 congctl %s", innerAddress(end), far, t)
}

// startTunnel returns the gateway's process.
func (s *site) startTunnel(c contestant, peers int) (*process, error) {
	if err := s.writeKeys(peers); err != nil {
		return nil, err
	}
	gateway, err := s.startEnd(s.gateway, gatewayEnd, c.gateway)
	if err != nil {
		return nil, err
	}
	_, err = s.startEnd(s.laptop, laptopEnd, c.laptop)
	return gateway, err
}

// startTransfer returns the receiver once it has data. The rate is in bytes a second, or zero for no limit.
func (s *site) startTransfer(c contestant, direction string, rate int) (*process, error) {
	if _, err := s.startTunnel(c, 1); err != nil {
		return nil, err
	}
	serverWork, programWork := strconv.Itoa(rate), "receive"
	if direction == upload {
		serverWork, programWork = programWork, serverWork
	}
	receiver, err := s.startReady(s.gateway, role("server", serverWork))
	if err != nil {
		return nil, err
	}
	args := role("program", server, programWork)
	switch c.laptop {
	case utoRun:
		args = append(uto("run", "--wireguard", s.conf(laptopEnd), "--"), args...)
	case utoServe, wgNetstack:
		args = role("program", forwarded, programWork)
	}
	program, err := s.start(s.laptop, args)
	if err != nil {
		return nil, err
	}
	if direction == download {
		receiver = program
	}
	return receiver, receiver.started(30 * time.Second)
}

// move leaves the laptop with no address for a time, and returns the time of its new route.
// It calls meanwhile at the start of that time.
func (s *site) move(c contestant, gap time.Duration, meanwhile func() error) (time.Time, error) {
	if err := s.leave(); err != nil {
		return time.Time{}, err
	}
	over := time.After(gap)
	if meanwhile != nil {
		if err := meanwhile(); err != nil {
			return time.Time{}, err
		}
	}
	<-over
	routed, err := s.arrive()
	if err != nil || !c.laptop.isLinux() {
		return routed, err
	}
	return routed, s.laptop.Do(func() error {
		conn, err := net.Dial("udp", server)
		if err != nil {
			return err
		}
		defer func() { _ = conn.Close() }()
		_, err = conn.Write([]byte{0})
		return err
	})
}
