package bench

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
	"github.com/uto-stack/uto-stack/internal/link"
	"github.com/uto-stack/uto-stack/internal/netns"
)

var command = flag.String("command", "../../../bin/uto-stack", "the `PATH` of uto-stack")

const port = 9000

// linuxHost makes a namespace with a listener on port.
func linuxHost(b *testing.B) (*netns.Namespace, net.Listener) {
	ns := must.Get(netns.New())
	b.Cleanup(ns.Close)
	var listener net.Listener
	must.Do(ns.Do(func() (err error) {
		must.Do(exec.Command("ip", "link", "set", "lo", "up", "mtu", fmt.Sprint(mtu)).Run())
		listener, err = net.Listen("tcp4", fmt.Sprint(":", port))
		return err
	}))
	b.Cleanup(func() { must.Do(listener.Close()) })
	return ns, listener
}

func accept(b *testing.B, listener net.Listener) net.Conn {
	conn := must.Get(listener.Accept())
	b.Cleanup(func() { must.Do(conn.Close()) })
	return conn
}

// BenchmarkPlainTUN sends into Linux over a descriptor without offloads. Stock
// gVisor, patched or not, has its own link endpoint.
func BenchmarkPlainTUN(b *testing.B) {
	ns, listener := linuxHost(b)
	device := must.Get(ns.TUN("tun0", netip.MustParsePrefix("10.0.0.2/24")))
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
	must.Do(guest.Do(func() error { return syscall.Mount("/proc/thread-self/ns/net", guestPath, "", syscall.MS_BIND, "") }))
	b.Cleanup(func() { must.Do(syscall.Unmount(guestPath, syscall.MNT_DETACH)) })
	target := fmt.Sprint("10.0.2.2:", port)
	switch *subject {
	case "full":
		guest = host
		start(b, host, *command, "serve", "--link", device+":uto0", "--addr", "10.0.2.2/24", "--host-addr", "10.0.2.15/24",
			"--expose", fmt.Sprintf("%d=127.0.0.1:%[1]d", port), "--uto", "1h", "--lmdr")
	case "slirp4netns":
		start(b, host, "slirp4netns", "--configure", "--mtu", fmt.Sprint(mtu), "--netns-type=path", guestPath, "tap0")
	case "pasta":
		// It wants an interface on the host to take as its model.
		must.Do(host.Do(exec.Command("sh", "-ec", `ip link add model up type veth peer name other; ip link set other up
			ip addr add 10.0.2.15/24 dev model; ip route add default via 10.0.2.2`).Run))
		start(b, host, "pasta", "--foreground", "--quiet", "--runas=0", "--config-net", "--ipv4-only", "--mtu", fmt.Sprint(mtu),
			"--interface=model", "--gateway=10.0.2.2", "--tcp-ns=none", "--tcp-ports=none", "--netns", guestPath)
	case "linux":
		guest, target = host, fmt.Sprint("127.0.0.1:", port)
	default:
		b.Fatalf("-tcp %s has no relay", *subject)
	}
	must.Do(guest.Do(func() (err error) {
		for range 100 { // until the relay is up
			if client, err = net.DialTimeout("tcp", target, time.Second); err == nil {
				break
			}
			time.Sleep(50 * time.Millisecond)
		}
		return err
	}))
	b.Cleanup(func() { must.Do(client.Close()) })
	return client, accept(b, listener)
}

func start(b *testing.B, ns *netns.Namespace, name string, args ...string) {
	cmd := exec.Command(name, args...)
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	must.Do(ns.Do(cmd.Start))
	b.Cleanup(func() {
		must.Do(cmd.Process.Kill())
		_ = cmd.Wait() // it was killed
	})
}
