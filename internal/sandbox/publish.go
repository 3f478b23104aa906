package sandbox

import (
	"context"
	"fmt"
	"net"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/uto-stack/uto-stack/internal/relay/accept"
	"github.com/uto-stack/uto-stack/internal/sandbox/runsc"
)

// A reset waits this long for the client to take the data before it.
const resetTimeout, resetPoll = time.Second, 10 * time.Millisecond

// Published joins a TCP port of the host to one on the sandbox's loopback.
type Published struct {
	// Address is the host's HOST:PORT.
	Address string
	Port    uint16
}

// publish listens on the host until stop, which must follow the end of the sandbox.
func publish(ports []Published, container runsc.Container, say func(string)) (stop func(), err error) {
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	stop = func() { cancel(); running.Wait() }
	warn := func(err error) { say(fmt.Sprint("warning: --publish: ", err)) }
	for _, p := range ports {
		l, err := net.Listen("tcp", p.Address)
		if err != nil {
			stop()
			return nil, fmt.Errorf("--publish: %w: choose another port of the host", err)
		}
		if _, port, _ := net.SplitHostPort(p.Address); port == "0" {
			say(fmt.Sprintf("publish %v=%d", l.Addr(), p.Port))
		}
		context.AfterFunc(ctx, func() { _ = l.Close() })
		running.Go(func() {
			for client := range accept.Loop(ctx, l.(*net.TCPListener).AcceptTCP, warn) {
				running.Go(func() { handOver(ctx, client, container, p.Port) })
			}
		})
	}
	return stop, nil
}

// handOver has the sandbox relay a client, and resets the client unless that ends cleanly.
// The sandbox cannot do so itself, as its seccomp filter forbids setsockopt.
func handOver(ctx context.Context, client *net.TCPConn, container runsc.Container, port uint16) {
	defer func() { _ = client.Close() }()
	_ = client.SetLinger(0) // so that a killed run does not pass for a finished stream either
	if container.Relay(ctx, client, port) == nil {
		_ = client.SetLinger(-1)
		return
	}
	for waited := time.Duration(0); waited < resetTimeout && isSending(client); waited += resetPoll {
		time.Sleep(resetPoll)
	}
}

// isSending reports whether a reset would overtake data.
func isSending(client *net.TCPConn) (sending bool) {
	if raw, err := client.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) {
			info, err := unix.GetsockoptTCPInfo(int(fd), unix.IPPROTO_TCP, unix.TCP_INFO)
			sending = err == nil && info.State != unix.BPF_TCP_CLOSE && info.Unacked+info.Notsent_bytes > 0
		})
	}
	return sending
}
