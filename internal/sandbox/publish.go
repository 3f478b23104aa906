package sandbox

import (
	"context"
	"errors"
	"fmt"
	"net"
	"sync"
	"time"

	"github.com/uto-stack/uto-stack/internal/sandbox/runsc"
)

// acceptRetry is the pause after a failure such as a lack of descriptors.
const acceptRetry = 100 * time.Millisecond

// Published joins a TCP port of the host to one on the sandbox's loopback.
type Published struct {
	// Address is the host's HOST:PORT.
	Address string
	Port    uint16
}

// publish listens on the host until stop.
func publish(ports []Published, container runsc.Container, say func(string)) (stop func(), err error) {
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	stop = func() { cancel(); running.Wait() }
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
			for {
				switch client, err := l.(*net.TCPListener).AcceptTCP(); {
				case errors.Is(err, net.ErrClosed):
					return
				case err != nil:
					time.Sleep(acceptRetry)
				default:
					running.Go(func() { handOver(ctx, client, container, p.Port) })
				}
			}
		})
	}
	return stop, nil
}

// handOver resets the client if nothing listens in the sandbox.
func handOver(ctx context.Context, client *net.TCPConn, container runsc.Container, port uint16) {
	defer func() { _ = client.Close() }()
	file, err := client.File()
	if err == nil {
		err = container.Connect(ctx, file, port)
		closeAll(file)
	}
	if err != nil {
		_ = client.SetLinger(0)
	}
}
