package roam

import (
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/uto-stack/uto-stack/internal/checks/rig"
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
func (s *site) startEnd(h *rig.Host, end int, t tcp) *process {
	relay, far := []string{"--forward", forwarded + "=" + server}, serverIP
	if end == gatewayEnd {
		relay, far = []string{"--egress", serverIP + "/32", "--control", s.file("control")}, innerAddress(laptopEnd).String()
	}
	switch t {
	case utoRun:
		return nil
	case utoServe:
		return s.start(h, append(uto("serve", "--link", "wireguard:"+s.conf(end)), relay...))
	case wgNetstack:
		return s.start(h, role("netstack", s.dir, strconv.Itoa(end)))
	}
	p := s.start(h, role("tun", s.dir, strconv.Itoa(end)))
	h.IP("addr add %s dev wg0; link set wg0 up; route add %s dev wg0 congctl %s", innerAddress(end), far, t)
	return p
}

func (s *site) startTunnel(c contestant, peers int) (gateway *process) {
	s.writeKeys(peers)
	gateway = s.startEnd(s.gateway, gatewayEnd, c.gateway)
	s.startEnd(s.laptop, laptopEnd, c.laptop)
	return gateway
}

// startTransfer returns the receiver once it has data. The rate is in bytes a second, or zero for no limit.
func (s *site) startTransfer(c contestant, direction string, rate int) *process {
	s.startTunnel(c, 1)
	serverWork, programWork := strconv.Itoa(rate), "receive"
	if direction == upload {
		serverWork, programWork = programWork, serverWork
	}
	receiver := s.start(s.gateway, role("server", serverWork))
	args := role("program", server, programWork)
	switch c.laptop {
	case utoRun:
		args = append(uto("run", "--wireguard", s.conf(laptopEnd), "--"), args...)
	case utoServe, wgNetstack:
		args = role("program", forwarded, programWork)
	}
	program := s.start(s.laptop, args)
	if direction == download {
		receiver = program
	}
	if math.IsInf(receiver.await(time.Now(), rig.Patience), 1) {
		s.t.Fatalf("no data came through the tunnel")
	}
	return receiver
}
