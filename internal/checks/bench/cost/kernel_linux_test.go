package cost

import (
	"flag"
	"fmt"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/adapters/gonet"
	"gvisor.dev/gvisor/pkg/tcpip/header"
	"gvisor.dev/gvisor/pkg/tcpip/link/fdbased"
	gvisorstack "gvisor.dev/gvisor/pkg/tcpip/stack"

	"github.com/uto-stack/uto-stack/internal/checks/must"
	"github.com/uto-stack/uto-stack/internal/checks/rig"
	"github.com/uto-stack/uto-stack/internal/link"
)

var command = flag.String("command", "../../../../bin/uto-stack", "the `PATH` of uto-stack")

const port = 9000

// linuxHost makes a host with a listener on port.
func linuxHost(b *testing.B) (*rig.Host, net.Listener) {
	host := rig.NewHost(b)
	host.IP("link set lo mtu %d", mtu)
	return host, host.Listen(fmt.Sprint(":", port))
}

func accept(b *testing.B, listener net.Listener) net.Conn {
	conn := must.Get(listener.Accept())
	b.Cleanup(func() { must.Do(conn.Close()) })
	return conn
}

// BenchmarkPlainTUN sends into Linux over a descriptor without offloads. Stock
// gVisor, patched or not, has its own link endpoint.
func BenchmarkPlainTUN(b *testing.B) {
	host, listener := linuxHost(b)
	device := host.TUN("tun0", netip.MustParsePrefix("10.0.0.2/24"))
	fd := must.Get(syscall.Dup(int(device.Fd())))
	must.Do(device.Close())

	var endpoint gvisorstack.LinkEndpoint
	if *subject == "full" {
		l := must.Get(link.Open(link.Spec{Kind: link.FD, FD: fd}, link.Options{MTU: mtu}))
		b.Cleanup(func() { must.Do(l.Close()) })
		endpoint = l.Endpoint()
	} else {
		b.Cleanup(func() { must.Do(syscall.Close(fd)) })
		endpoint = must.Get(fdbased.New(&fdbased.Options{FDs: []int{fd}, MTU: mtu}))
	}
	linux := tcpip.FullAddress{Addr: tcpip.AddrFrom4([4]byte{10, 0, 0, 2}), Port: port}
	sender := must.Get(gonet.DialTCP(newStack(b, endpoint, "10.0.0.1/24"), linux, header.IPv4ProtocolNumber))
	pour(b, sender, accept(b, listener))
}

// BenchmarkRelay has a Linux program reach another on loopback through the
// subject's device. Linux's own figure is that of loopback alone.
func BenchmarkRelay(b *testing.B) {
	devices := []string{"tap"}
	if *subject == "full" {
		devices = append(devices, "tun")
	}
	for _, device := range devices {
		b.Run(device+"/in", func(b *testing.B) {
			client, server := relayed(b, device)
			pour(b, client, server)
		})
		b.Run(device+"/out", func(b *testing.B) {
			client, server := relayed(b, device)
			pour(b, server, client)
		})
	}
}

func relayed(b *testing.B, device string) (client, server net.Conn) {
	host, listener := linuxHost(b)
	guest, _ := linuxHost(b)
	// pasta gives up the right to look into /proc before it opens the namespace.
	guestPath := filepath.Join(b.TempDir(), "net")
	must.Do(os.WriteFile(guestPath, nil, 0o600))
	must.Do(syscall.Mount(guest.Path(), guestPath, "", syscall.MS_BIND, ""))
	b.Cleanup(func() { must.Do(syscall.Unmount(guestPath, syscall.MNT_DETACH)) })
	target := fmt.Sprint("10.0.2.2:", port)
	start := func(name string, args ...string) { host.Start(exec.Command(name, args...)) }
	switch *subject {
	case "full":
		guest = host
		start(*command, "serve", "--link", device+":uto0", "--addr", "10.0.2.2/24", "--host-addr", "10.0.2.15/24",
			"--expose", fmt.Sprintf("%d=127.0.0.1:%[1]d", port), "--uto", "1h", "--lmdr")
	case "slirp4netns":
		start("slirp4netns", "--configure", "--mtu", fmt.Sprint(mtu), "--netns-type=path", guestPath, "tap0")
	case "pasta":
		// It wants an interface on the host to take as its model.
		host.IP("link add model up type veth peer name other; link set other up; addr add 10.0.2.15/24 dev model; route add default via 10.0.2.2")
		start("pasta", "--foreground", "--quiet", "--runas=0", "--config-net", "--ipv4-only", "--mtu", fmt.Sprint(mtu),
			"--interface=model", "--gateway=10.0.2.2", "--tcp-ns=none", "--tcp-ports=none", "--netns", guestPath)
	case "linux":
		guest, target = host, fmt.Sprint("127.0.0.1:", port)
	default:
		b.Fatalf("-tcp %s has no relay", *subject)
	}
	rig.Eventually(b, "the relay is up", func() bool {
		return guest.Do(func() (err error) { client, err = net.DialTimeout("tcp", target, time.Second); return err }) == nil
	})
	b.Cleanup(func() { must.Do(client.Close()) })
	return client, accept(b, listener)
}
