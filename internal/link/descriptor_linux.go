package link

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"
	"gvisor.dev/gvisor/pkg/tcpip/stack"

	"github.com/uto-stack/uto-stack/internal/link/offload"
)

const (
	// readSize is above the largest IP packet with its link headers, as an
	// offloading peer sends those whatever the MTU.
	readSize = 1 << 17
	// usualParts is room for a packet's headers and data without an allocation.
	usualParts = 8
	// mostParts is Linux's IOV_MAX, above which writev(2) fails.
	mostParts = 1024
	// errorPause keeps an error that repeats from spinning a core.
	errorPause = 10 * time.Millisecond
)

var (
	errPeerGone   = errors.New("the other end closed the descriptor: keep it open for as long as the stack runs")
	errDeviceGone = errors.New("the interface was deleted: create it and start again")
)

// descriptor is the device of every kind of link. It waits in poll(2), since
// Go's poller refuses a descriptor for as long as its last event was an error.
type descriptor struct {
	port
	buffer      []byte
	wakeup      int // an eventfd, readable once interrupted
	interrupted atomic.Bool
	// sending keeps a send from reaching whatever reuses the number after close.
	sending sync.RWMutex
}

func newDescriptor(p port) (*descriptor, error) {
	if err := unix.SetNonblock(p.fd, true); err != nil {
		return nil, fmt.Errorf("cannot make the descriptor non-blocking: %w", err)
	}
	unix.CloseOnExec(p.fd)
	wakeup, err := unix.Eventfd(0, unix.EFD_CLOEXEC|unix.EFD_NONBLOCK)
	if err != nil {
		return nil, fmt.Errorf("cannot make an eventfd: %w: raise the limit on open files", err)
	}
	return &descriptor{port: p, buffer: make([]byte, readSize), wakeup: wakeup}, nil
}

func (d *descriptor) receive() ([]byte, error) {
	var hungUp, failedBefore bool
	for !d.interrupted.Load() {
		n, err := unix.Read(d.fd, d.buffer)
		switch {
		case n > 0 && d.offloads:
			if frame, ok := offload.Finish(d.buffer[:n]); ok {
				return frame, nil
			}
		case n > 0:
			return d.buffer[:n], nil
		case err == nil || errors.Is(err, unix.EAGAIN):
			// An empty datagram reads as the end does: only poll tells them apart.
			if hungUp && !d.hasQueued() {
				return nil, errPeerGone
			}
			hungUp = d.poll()
		case d.fatal(err) != nil:
			return nil, d.fatal(err)
		case failedBefore:
			time.Sleep(errorPause)
		}
		failedBefore = err != nil && !errors.Is(err, unix.EAGAIN)
	}
	return nil, net.ErrClosed
}

// poll waits for something to read, and reports whether the peer has hung up.
func (d *descriptor) poll() (hungUp bool) {
	fds := []unix.PollFd{{Fd: int32(d.fd), Events: unix.POLLIN | unix.POLLRDHUP}, {Fd: int32(d.wakeup), Events: unix.POLLIN}}
	_, err := unix.Poll(fds, -1)
	if err != nil && !errors.Is(err, unix.EINTR) {
		time.Sleep(errorPause)
	}
	return fds[0].Revents&(unix.POLLHUP|unix.POLLRDHUP) != 0
}

func (d *descriptor) hasQueued() bool {
	queued, err := unix.IoctlGetInt(d.fd, unix.SIOCINQ)
	return err == nil && queued > 0
}

func (d *descriptor) send(pkt *stack.PacketBuffer) error {
	d.sending.RLock()
	defer d.sending.RUnlock()
	if d.interrupted.Load() {
		return nil
	}
	parts := make([][]byte, 0, usualParts)
	if d.offloads {
		parts = append(parts, offload.Header(pkt))
	}
	views, skip := pkt.AsViewList()
	for view := views.Front(); view != nil; view = view.Next() {
		if part := view.AsSlice(); len(part) > skip {
			parts = append(parts, part[skip:])
		}
		skip = max(skip-view.Size(), 0)
	}
	if len(parts) > mostParts { // Each small write that TCP has merged is a part.
		parts = [][]byte{bytes.Join(parts, nil)}
	}
	_, err := unix.Writev(d.fd, parts)
	return d.fatal(err)
}

// fatal returns why the link is dead, or nil if err costs one packet at most:
// a full buffer, an interface that is down, an ICMP error on a UDP socket.
func (d *descriptor) fatal(err error) error {
	errno, _ := errors.AsType[unix.Errno](err)
	switch errno {
	case unix.EBADFD, unix.ENXIO, unix.ENODEV:
		return errDeviceGone
	case unix.EPIPE, unix.EBADF:
		return errPeerGone
	case unix.ECONNREFUSED, unix.ECONNRESET, unix.ENOTCONN:
		if d.local {
			return errPeerGone
		}
	}
	return nil
}

func (d *descriptor) interrupt() {
	d.interrupted.Store(true)
	_, _ = unix.Write(d.wakeup, binary.NativeEndian.AppendUint64(nil, 1)) // An empty eventfd has room.
}

func (d *descriptor) close() error {
	d.sending.Lock()
	defer d.sending.Unlock()
	if d.segments {
		// A device that outlives us would keep them, and confuse its next user.
		_ = unix.IoctlSetInt(d.fd, unix.TUNSETOFFLOAD, 0)
	}
	return errors.Join(unix.Close(d.fd), unix.Close(d.wakeup))
}
