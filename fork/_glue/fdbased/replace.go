//go:build linux

package fdbased

import "golang.org/x/sys/unix"

// ReplaceSocket moves an endpoint to a copy of another packet socket, which must not
// block. The NIC above stays, and so do the routes that its sockets hold.
func (e *endpoint) ReplaceSocket(socket int) error {
	e.mu.RLock()
	nic := e.dispatcher
	e.mu.RUnlock()
	e.Attach(nil)
	// Senders take no lock, so the descriptors keep their numbers.
	for _, channel := range e.fds {
		if err := unix.Dup3(socket, channel.fd, unix.O_CLOEXEC); err != nil {
			return err
		}
	}
	// A receiver ends for good when its interface goes down.
	receiver, err := newRecvMMsgDispatcher(e.fds[0].fd, e, &Options{ProcessorsPerChannel: 1})
	if err != nil {
		return err
	}
	e.mu.Lock()
	for _, ended := range e.inboundDispatchers {
		if ended, ok := ended.(*recvMMsgDispatcher); ok {
			_ = unix.Close(ended.EFD)
		}
	}
	e.inboundDispatchers = []linkDispatcher{receiver}
	e.mu.Unlock()
	e.Attach(nic)
	return nil
}
