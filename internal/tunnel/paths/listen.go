package paths

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"sync/atomic"
	"syscall"
	"time"

	"golang.zx2c4.com/wireguard/device"

	"github.com/uto-stack/uto-stack/internal/relay/accept"
	"github.com/uto-stack/uto-stack/internal/tunnel/udp"
)

const (
	// MostStrangers is how many connections the TCP port keeps, beside the one that each peer uses.
	MostStrangers = 64
	// A connection that has not been answered is read no further than firstMessages, and closed after strangerPatience.
	firstMessages    = 16
	strangerPatience = 5 * time.Second
	// keepAliveTime ends the connection of a peer that has gone.
	keepAliveTime = 3 * time.Minute
)

// accepted is a connection to the TCP port. It is a stranger's until wireguard-go has answered it,
// which that does only for a message with a peer's keys (5.1).
type accepted struct {
	*carrier
	remote     netip.AddrPort
	isAnswered atomic.Bool
	answered   chan struct{}
}

func (a *accepted) answer(messages [][]byte) {
	if messages[0][0] != device.MessageCookieReplyType && !a.isAnswered.Swap(true) {
		close(a.answered)
	}
	a.send(messages)
}

func (c *carriers) listen(port uint16, isPeer func(netip.AddrPort) bool) (err error) {
	config := net.ListenConfig{KeepAlive: keepAliveTime, Control: hostDialer("tcp", netip.Addr{}, "", c.mark).Control}
	config.SetMultipathTCP(false) // It has no TCP_NOTSENT_LOWAT on older kernels.
	c.listener, err = config.Listen(c.ctx, "tcp", fmt.Sprint(":", port))
	switch {
	case errors.Is(err, syscall.EACCES):
		return fmt.Errorf("no permission for TCP port %d: give uto-stack CAP_NET_BIND_SERVICE, as its systemd unit does, or set tcp-port to 1024 or more", port)
	case err != nil:
		return fmt.Errorf("cannot listen on TCP port %d (%w): stop what has it, or change tcp-port", port, errors.Unwrap(err))
	}
	go func() {
		var open []*accepted
		for conn := range accept.Loop(c.ctx, c.listener.Accept, nil) {
			remote := conn.RemoteAddr().(*net.TCPAddr).AddrPort()
			a := &accepted{carrier: newCarrier(c.ctx, conn), remote: netip.AddrPortFrom(remote.Addr().Unmap(), remote.Port()), answered: make(chan struct{})}
			open = append(slices.DeleteFunc(open, func(a *accepted) bool { return a.ctx.Err() != nil }), a)
			if victim := mostExpendable(open, isPeer); victim != nil {
				victim.close()
			}
			go c.serve(a, isPeer)
		}
	}()
	return nil
}

func (c *carriers) serve(a *accepted, isPeer func(netip.AddrPort) bool) {
	// A peer's keepalives get no answer.
	defer time.AfterFunc(strangerPatience, func() {
		if !a.isAnswered.Load() && !isPeer(a.remote) {
			a.close()
		}
	}).Stop()
	from, count := &endpoint{Endpoint: udp.To(a.remote), accepted: a}, 0
	a.read(func(message []byte) bool {
		c.deliver(message, from)
		count++
		if count >= firstMessages && !a.isAnswered.Load() && !isPeer(a.remote) {
			select {
			case <-a.answered:
			case <-a.ctx.Done():
			case <-time.After(strangerPatience):
			}
		}
		return a.ctx.Err() == nil
	})
}

// mostExpendable returns the connection to close if there are too many that no peer uses, or else nil.
// That is the oldest of the source that has the most, so a flood displaces its own connections first.
func mostExpendable(open []*accepted, isPeer func(netip.AddrPort) bool) (victim *accepted) {
	sourceOf := func(a *accepted) netip.Prefix {
		source, _ := a.remote.Addr().Prefix(min(a.remote.Addr().BitLen(), 64))
		return source
	}
	spare := slices.DeleteFunc(slices.Clone(open), func(a *accepted) bool { return isPeer(a.remote) })
	if len(spare) <= MostStrangers {
		return nil
	}
	count := map[netip.Prefix]int{}
	for _, a := range spare {
		count[sourceOf(a)]++
	}
	for _, a := range spare[:len(spare)-1] {
		// An answered one may be a peer's that the tunnel has yet to notice.
		if victim == nil || count[sourceOf(a)] > count[sourceOf(victim)] || count[sourceOf(a)] == count[sourceOf(victim)] && victim.isAnswered.Load() && !a.isAnswered.Load() {
			victim = a
		}
	}
	return victim
}
