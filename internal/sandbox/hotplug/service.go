//go:build runsc

package hotplug

import (
	"errors"
	"maps"
	"slices"
	"sync"

	"gvisor.dev/gvisor/pkg/log"
	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/stack"
	"gvisor.dev/gvisor/pkg/tcpip/transport/tcp"
	"gvisor.dev/gvisor/pkg/unet"
	"gvisor.dev/gvisor/pkg/urpc"

	"github.com/uto-stack/uto-stack/fork/bridge"
	"github.com/uto-stack/uto-stack/fork/conns"
)

// Service is the end inside the sandbox's process. It is idle until [Start] connects it.
type Service struct {
	// Extra receives the watcher's other calls.
	Extra any

	mu      sync.Mutex
	stack   *stack.Stack
	hostGSO bool
	// plugged has the name of the NIC on each of the kernel's interfaces, by its index.
	plugged map[int]string
	// unplugged are the NICs whose interface has gone. They keep their addresses, so
	// their connections see an outage like any other.
	unplugged []string
}

// Hotplug holds the control call that [Start] makes. Its name is part of the call's.
type Hotplug struct{ service *Service }

// Links holds the watcher's calls. Its name is part of theirs.
type Links struct{ service *Service }

// Attach moves the service to a stack, and returns the receiver of its control call.
func (s *Service) Attach(to *stack.Stack) any {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.stack = to
	return &Hotplug{s}
}

// Suspend holds changes back.
func (s *Service) Suspend() (resume func()) {
	s.mu.Lock()
	return s.mu.Unlock
}

// Connect takes the socket that leads to the watcher.
func (h *Hotplug) Connect(args *Handover, _ *struct{}) error {
	s := h.service
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(args.Files) != 1 || s.plugged != nil {
		return errors.New("pass one socket, once")
	}
	file, err := args.ReleaseFD(0)
	if err != nil {
		return err
	}
	socket, err := unet.NewSocket(file.FD())
	if err != nil {
		return errors.Join(err, file.Close())
	}
	file.Release()
	s.plugged, s.hostGSO = map[int]string{}, args.HostGSO
	maps.Copy(s.plugged, args.Taken)
	server := urpc.NewServer()
	server.Register(&Links{s})
	server.Register(s.Extra)
	server.StartHandling(socket)
	return nil
}

// Warn logs a failure of the watcher.
func (*Links) Warn(text *string, _ *struct{}) error {
	log.Warningf("Following the container's interfaces: %s", *text)
	return nil
}

// Update brings the stack into line with the namespace. If it needs a socket for
// that, it fills in request, and the watcher calls again.
func (l *Links) Update(now *Namespace, request *Request) error {
	s := l.service
	s.mu.Lock()
	defer s.mu.Unlock()
	for index, name := range s.plugged {
		if !slices.ContainsFunc(now.Interfaces, func(i Interface) bool { return i.Index == index }) {
			delete(s.plugged, index)
			s.unplug(name)
		}
	}
	var arrived tcpip.NICID
	var err error
	// The socket is for the first interface that waits, and the next request for the second.
	waiting := slices.DeleteFunc(slices.Clone(now.Interfaces), func(i Interface) bool { return len(i.Addrs) == 0 || s.plugged[i.Index] != "" })
	if len(waiting) > 0 && len(now.Files) == 1 {
		arrived, err = s.plug(waiting[0], &now.FilePayload)
		waiting = waiting[1:]
	}
	if len(waiting) > 0 {
		*request = Request{waiting[0].Index, s.needsVirtioHeader(waiting[0])}
	}
	for _, found := range now.Interfaces {
		err = errors.Join(err, s.addAddresses(found))
	}
	s.addRoutes(now.Routes)
	s.tellConnections(arrived)
	return err
}

// tellConnections reports a move to those on the NIC that has arrived, if one has. The stack
// would report a new default router as a move of all, but each stays on the NIC that has its
// address. So they only look their routes up again.
func (s *Service) tellConnections(arrived tcpip.NICID) {
	protocol, ok := s.stack.TransportProtocolInstance(tcp.ProtocolNumber).(interface{ AcceptRouters() bool })
	newRouter := ok && protocol.AcceptRouters()
	if arrived != 0 {
		conns.MovedIf(s.stack, func(conn bridge.Endpoint) bool {
			return s.owns(arrived, conn.ExtensionInfo().Local.Addr().Unmap().WithZone(""))
		})
	} else if newRouter {
		conns.LinkUpTo(s.stack, nil)
	}
}
