package dockerdns

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"strings"
	"syscall"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
	"gvisor.dev/gvisor/pkg/urpc"

	"github.com/uto-stack/uto-stack/internal/dns"
)

// The relay's descriptors.
const (
	channelFD = 3 + iota
	udpFD
	tcpFD
)

const nobody = 65534

// Start joins a sandbox to Docker's name server, if the calling thread's network
// namespace has one and no relay yet. It starts relay there, a command that must call
// [Relay]. The namespace must route no packets but its own.
func Start(sandbox *urpc.Client, relay *exec.Cmd) error {
	// This cannot wait for the server. Docker deletes a default route on the interface
	// where it finds the gateway then, which must be where it found it before.
	if err := routeAllToLoopback(); err != nil && !errors.Is(err, unix.EEXIST) {
		return err
	}
	if found, err := HasServer(); !found {
		return err
	}
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_SEQPACKET|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return os.NewSyscallError("socketpair", err)
	}
	inside, outside := os.NewFile(uintptr(pair[0]), "channel"), os.NewFile(uintptr(pair[1]), "channel")
	defer inside.Close()
	defer outside.Close()
	switch err := startRelay(relay, outside); {
	case errors.Is(err, unix.EADDRINUSE):
		return nil // The relay has the port.
	case err != nil:
		return err
	}
	return sandbox.Call("DockerDNS.Connect", &urpc.FilePayload{Files: []*os.File{inside}}, nil)
}

// HasServer looks for Docker's among the sockets of the calling thread's namespace.
func HasServer() (bool, error) {
	sockets, err := os.ReadFile("/proc/thread-self/net/udp")
	local := fmt.Sprintf(": %08X:", binary.NativeEndian.Uint32(dockerServer.AsSlice()))
	return strings.Contains(string(sockets), local), err
}

// routeAllToLoopback makes every IPv4 address local to the kernel. What Docker's server
// forwards then arrives at the relay, with its destination as its source too.
func routeAllToLoopback() error {
	lo, err := netlink.LinkByName("lo")
	if err != nil {
		return err
	}
	return netlink.RouteAdd(&netlink.Route{
		Table: unix.RT_TABLE_LOCAL, Type: unix.RTN_LOCAL, Scope: netlink.SCOPE_HOST, LinkIndex: lo.Attrs().Index,
		Dst: &net.IPNet{IP: net.IPv4zero, Mask: net.CIDRMask(0, 32)},
	})
}

// startRelay opens the relay's sockets itself, so that no query comes too early.
func startRelay(relay *exec.Cmd, channel *os.File) error {
	udp, err := net.ListenUDP("udp4", &net.UDPAddr{Port: dns.Port})
	if err != nil {
		return err
	}
	defer udp.Close()
	tcp, err := net.ListenTCP("tcp4", &net.TCPAddr{Port: dns.Port})
	if err != nil {
		return err
	}
	defer tcp.Close()
	relay.ExtraFiles = []*os.File{channel}
	for _, socket := range []interface{ File() (*os.File, error) }{udp, tcp} {
		file, err := socket.File()
		if err != nil {
			return err
		}
		defer file.Close()
		relay.ExtraFiles = append(relay.ExtraFiles, file)
	}
	relay.Dir, relay.SysProcAttr = "/", &syscall.SysProcAttr{Setsid: true}
	return relay.Start()
}

// Relay is the process that [Start] starts. It returns when the sandbox has ended.
func Relay() error {
	udp, udpErr := net.FilePacketConn(os.NewFile(udpFD, "udp"))
	tcp, tcpErr := net.FileListener(os.NewFile(tcpFD, "tcp"))
	if err := errors.Join(udpErr, tcpErr); err != nil {
		return err
	}
	// It reads what the sandbox writes, and needs no privilege. Linux refuses
	// only inside a user namespace, whose root is not the machine's.
	_, _, _ = syscall.Setgroups(nil), syscall.Setgid(nobody), syscall.Setuid(nobody)

	sandbox := newChannel(os.NewFile(channelFD, "channel"))
	go dns.Serve(context.Background(), udp, tcp, sandbox.ask)
	sandbox.receive(askDocker)
	return nil
}

func askDocker(ctx context.Context, q dns.Query) []byte {
	answer, _ := dns.Forward(ctx, dns.DialHost, []netip.AddrPort{netip.AddrPortFrom(dockerServer, dns.Port)}, q) // SERVFAIL tells the program.
	return answer
}
