package link

import (
	"fmt"
	"net/netip"
	"sync"

	"gvisor.dev/gvisor/pkg/tcpip/stack"
)

// device moves whole packets, or frames, to and from the outside. It deals with
// passing trouble itself, so an error means that it will never work again.
type device interface {
	// receive waits for a packet, which is valid until the next call.
	receive() ([]byte, error)
	// send never waits: it drops a packet for which there is no room.
	send(pkt *stack.PacketBuffer) error
	// interrupt makes receive fail, now and from now on.
	interrupt()
	// close frees the device, once nothing is inside receive.
	close() error
}

// Link is an open link.
type Link struct {
	spec     Spec
	addrs    []netip.Prefix
	device   device
	capture  *capture // nil if there is none
	endpoint *endpoint

	receiver sync.WaitGroup
	done     chan struct{}
	release  func() error

	mu      sync.Mutex
	stopped bool
	err     error
}

// Open opens a link, and takes over the descriptor of an FD link.
// Nothing is read before the endpoint is attached to a stack.
func Open(spec Spec, options Options) (*Link, error) {
	if err := options.validate(spec); err != nil {
		return nil, err
	}
	l := newLink(spec, options.Addrs)
	if err := l.openDevice(options); err != nil {
		return nil, fmt.Errorf("link %v: %w", spec, err)
	}
	// This comes last, so that a link that fails spares an earlier capture.
	if options.Pcap != "" {
		var err error
		l.capture, err = createCapture(options.Pcap, spec.Ethernet, options.Log)
		if err != nil {
			_ = l.Close() // The first error is the one to report.
			return nil, err
		}
	}
	return l, nil
}

func newLink(spec Spec, addrs []netip.Prefix) *Link {
	l := &Link{spec: spec, addrs: addrs, done: make(chan struct{})}
	l.endpoint = &endpoint{link: l}
	l.release = sync.OnceValue(l.free)
	return l
}

// Endpoint returns what to attach to a stack.
func (l *Link) Endpoint() stack.LinkEndpoint { return l.endpoint }

// Done is closed when the link has died or been closed. The end of a
// SOCK_DGRAM peer or of a packet socket's interface shows at the next send.
func (l *Link) Done() <-chan struct{} { return l.done }

// Err returns why the link died. It is nil for one that works or was closed.
func (l *Link) Err() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.err
}

// Close stops the link, waits for its goroutine and frees its descriptors. It
// reports a capture that could not be written in full. Close the stack first,
// so that its resets still go out.
func (l *Link) Close() error { return l.release() }

func (l *Link) free() error {
	l.stop(nil)
	l.receiver.Wait()
	deviceErr := l.device.close()
	if err := l.capture.close(); err != nil {
		return err
	}
	return deviceErr
}

// start begins to deliver packets, unless the link has stopped.
func (l *Link) start() {
	l.mu.Lock()
	defer l.mu.Unlock()
	if !l.stopped {
		l.receiver.Go(l.receive)
	}
}

// stop ends the link for the first cause given.
func (l *Link) stop(cause error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.stopped {
		return
	}
	l.stopped = true
	if cause != nil {
		l.err = fmt.Errorf("link %v: %w", l.spec, cause)
	}
	l.device.interrupt()
	close(l.done)
}

func (l *Link) receive() {
	for {
		packet, err := l.device.receive()
		if err != nil {
			l.stop(err)
			return
		}
		if l.capture != nil && (l.spec.Kind != Packet || l.forStack(packet)) {
			l.capture.record(packet)
		}
		l.endpoint.deliver(packet)
	}
}

func (l *Link) send(pkt *stack.PacketBuffer) {
	if l.capture != nil {
		// Recorded first, or the answer could come before it in the file.
		l.capture.record(pkt.AsSlices()...)
	}
	if err := l.device.send(pkt); err != nil {
		l.stop(err)
	}
}
