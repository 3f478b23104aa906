package roam

import (
	"bufio"
	"errors"
	"log"
	"net"
	"net/netip"
	"os/exec"
	"path/filepath"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/uto-stack/uto-stack/internal/checks/rig"
	"github.com/uto-stack/uto-stack/internal/lab/emulator"
	"github.com/uto-stack/uto-stack/internal/lab/realtime"
	"github.com/uto-stack/uto-stack/internal/netns"
)

// The gateway's namespace holds the tunnel's endpoint and the server.
const (
	endpointIP = "203.0.113.1"
	serverIP   = "203.0.113.80"
	serverPort = "5001"
	server     = serverIP + ":" + serverPort
	// forwarded is where a laptop that relays listens for the program.
	forwarded = "127.0.0.1:5001"
)

// The laptop moves from one network to the other. The gateway is its router on both.
var (
	oldAddress, oldRouter = netip.MustParsePrefix("192.0.2.2/24"), netip.MustParsePrefix("192.0.2.1/24")
	newAddress, newRouter = netip.MustParsePrefix("198.51.100.2/24"), netip.MustParsePrefix("198.51.100.1/24")
)

// site is the hosts and the files of one run.
type site struct {
	t               rig.T
	laptop, gateway *rig.Host
	dir             string
	link            *realtime.Link
	stopLink        func()
	// tcpPort, unless zero, is where our gateway also listens on TCP.
	tcpPort int
}

// newSite joins the hosts by a path or, if that is nil, a veth pair.
func newSite(t rig.T, path *emulator.Config) *site {
	s := &site{t: t, dir: t.TempDir(), laptop: rig.NewHost(t), gateway: rig.NewHost(t)}
	if path == nil {
		s.gateway.Veth("wan0", s.laptop, "wan0")
	} else {
		link, err := realtime.New(realtime.Config{
			Path: *path, Clients: []realtime.Port{{File: s.laptop.TUN("wan0")}}, Servers: []realtime.Port{{File: s.gateway.TUN("wan0")}},
		})
		rig.Check(t, err)
		s.link, s.stopLink = link, rig.Carry(t, link)
	}
	s.gateway.AddAddresses("wan0", oldRouter.String(), newRouter.String())
	s.gateway.AddAddresses("lo", endpointIP, serverIP)
	s.laptop.IP("addr add %s dev wan0; route add default via %s", oldAddress, oldRouter.Addr())
	return s
}

func (s *site) file(name string) string { return filepath.Join(s.dir, name) }

// move leaves the laptop with no address for a time, and returns the time of its new route.
// If there is a new path, the packets on the old one are lost.
func (s *site) move(c contestant, gap time.Duration, newPath *emulator.Config) (routed time.Time) {
	s.laptop.IP("addr del %s dev wan0", oldAddress)
	over := time.After(gap)
	if newPath != nil {
		s.stopLink()
		rig.Check(s.t, s.link.Path.Handover(*newPath, 0, emulator.Drop))
		s.stopLink = rig.Carry(s.t, s.link)
	}
	<-over
	// Starting ip(8) would blur the time.
	s.laptop.Must(func() error {
		device, err := netlink.LinkByName("wan0")
		if err != nil {
			return err
		}
		if err := netns.AddAddress(device, newAddress); err != nil {
			return err
		}
		routed = time.Now()
		return netlink.RouteAdd(&netlink.Route{LinkIndex: device.Attrs().Index, Gw: newRouter.Addr().AsSlice()})
	})
	if c.laptop.isLinux() {
		s.laptop.Must(sendDatagram)
	}
	return routed
}

func sendDatagram() error {
	conn, err := net.Dial("udp", server)
	if err != nil {
		return err
	}
	_, err = conn.Write([]byte{0})
	return errors.Join(err, conn.Close())
}

type process struct {
	*rig.Process
	samples
}

// start runs a program until it is ready, and collects the samples that it prints.
func (s *site) start(h *rig.Host, args []string) *process {
	running, out := h.StartPiped(exec.Command(args[0], args[1:]...))
	p := &process{Process: running}
	go p.collect(bufio.NewReader(out))
	if *verbose {
		s.t.Cleanup(func() { log.Printf("%s\n%s", args, p.Log()) })
	}
	p.Await(readyText)
	return p
}
