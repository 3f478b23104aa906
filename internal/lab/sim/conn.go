package sim

import (
	"math"
	"sort"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/transport/tcp"
	"gvisor.dev/gvisor/pkg/waiter"

	"github.com/uto-stack/uto-stack/fork/bridge"
)

// Endless is the length of a stream that never ends.
const Endless = math.MaxInt64

// writeSize is the most that an application writes in one call.
const writeSize = 64 << 10

// Conn is one end of a connection with its application, which sends a
// pseudo-random stream on request, and reads and checks all that arrives.
// What it is asked to do has reached the path by the time the call returns.
type Conn struct {
	Endpoint tcpip.Endpoint
	// OnReceive, if set, is called after data has been read.
	OnReceive func()
	// LatestOnly keeps only the latest [Delivery], so that memory stays bounded.
	LatestOnly bool
	// Lazy writes only what TCP may soon send, so that thousands of connections
	// fit in memory. [Conn.Transmitted] must then see each segment of this end.
	Lazy bool

	host                  *Host
	task                  *task
	localPort, remotePort uint16

	out, in        stream
	unsent, sent   int64
	lookahead      lookahead
	closeAfterSend bool
	paused, closed bool
	deliveries     []Delivery

	eof, ended bool
	endedAt    time.Duration
	err        tcpip.Error
}

// Delivery is the total of bytes that an application had read at some time.
type Delivery struct {
	At    time.Duration
	Total int64
}

func (h *Host) newConn(ep tcpip.Endpoint, queue *waiter.Queue) *Conn {
	c := &Conn{Endpoint: ep, host: h}
	c.task = h.watch(queue, c.work)
	h.conns = append(h.conns, c)
	return c
}

func (c *Conn) start(remotePort uint16) {
	local, _ := c.Endpoint.GetLocalAddress() // TCP's never fails.
	c.localPort, c.remotePort = local.Port, remotePort
	c.out, c.in = newStream(c.localPort, remotePort), newStream(remotePort, c.localPort)
	c.task.wake()
}

// Connect starts the handshake of an end that [Host.Socket] made.
func (c *Conn) Connect(port uint16) error {
	err := c.Endpoint.Connect(tcpip.FullAddress{Addr: c.host.net.address(c.host.side.Other()), Port: port})
	if _, started := err.(*tcpip.ErrConnectStarted); !started {
		return failure("connect", err)
	}
	c.start(port)
	c.host.net.settle()
	return nil
}

// Send writes the next n bytes of the stream, as fast as TCP takes them.
func (c *Conn) Send(n int64) {
	c.unsent += min(n, Endless-c.unsent)
	c.runNow()
}

// StopSending gives up the bytes that TCP has not yet taken.
func (c *Conn) StopSending() {
	c.unsent = 0
	c.runNow()
}

// CloseWrite ends the stream after the bytes asked for so far.
func (c *Conn) CloseWrite() {
	c.closeAfterSend = true
	c.runNow()
}

// Close closes the socket at once, and the application is gone.
func (c *Conn) Close() {
	c.closed = true
	c.Endpoint.Close()
	c.host.net.settle()
}

// PauseReading leaves data in the receive buffer, so that the window closes.
func (c *Conn) PauseReading() { c.paused = true }

// ResumeReading undoes [Conn.PauseReading].
func (c *Conn) ResumeReading() {
	c.paused = false
	c.runNow()
}

// KeepAlive turns on probes after idle, and gives up after count of them.
func (c *Conn) KeepAlive(idle, interval time.Duration, count int) error {
	for _, err := range []tcpip.Error{
		c.Endpoint.SetSockOpt(new(tcpip.KeepaliveIdleOption(idle))),
		c.Endpoint.SetSockOpt(new(tcpip.KeepaliveIntervalOption(interval))),
		c.Endpoint.SetSockOptInt(tcpip.KeepaliveCountOption, count),
	} {
		if err != nil {
			return failure("set keep-alive", err)
		}
	}
	c.Endpoint.SocketOptions().SetKeepAlive(true)
	return nil
}

// Extended returns the endpoint's extensions. It panics on unpatched gVisor.
func (c *Conn) Extended() bridge.Endpoint { return c.Endpoint.(bridge.Endpoint) }

// Info returns the state of the connection.
func (c *Conn) Info() bridge.Info { return c.Extended().ExtensionInfo() }

// Configure changes the connection's settings.
func (c *Conn) Configure(change func(*bridge.Settings)) error {
	defer c.host.net.settle()
	return configure(c.Extended(), change)
}

func configure(ep bridge.Endpoint, change func(*bridge.Settings)) error {
	s := ep.Extensions()
	change(&s)
	return ep.SetExtensions(s)
}

// State returns TCP's state.
func (c *Conn) State() tcp.EndpointState { return tcp.EndpointState(c.Endpoint.State()) }

// Sent returns the count of bytes that TCP has taken.
func (c *Conn) Sent() int64 { return c.sent }

// Received returns the count of bytes read.
func (c *Conn) Received() int64 {
	if len(c.deliveries) == 0 {
		return 0
	}
	return c.deliveries[len(c.deliveries)-1].Total
}

// Deliveries returns how [Conn.Received] grew.
func (c *Conn) Deliveries() []Delivery { return c.deliveries }

func (c *Conn) firstDeliveryAfter(t time.Duration) int {
	return sort.Search(len(c.deliveries), func(i int) bool { return c.deliveries[i].At > t })
}

// ReceivedBy returns the count of bytes read up to a time.
func (c *Conn) ReceivedBy(t time.Duration) int64 {
	if i := c.firstDeliveryAfter(t); i > 0 {
		return c.deliveries[i-1].Total
	}
	return 0
}

// Goodput returns the rate of reading between two times, in Mbit/s.
func (c *Conn) Goodput(from, to time.Duration) float64 {
	return float64(c.ReceivedBy(to)-c.ReceivedBy(from)) * 8 / 1e6 / (to - from).Seconds()
}

// WaitAfter returns how long after t the next byte was read, if one was.
func (c *Conn) WaitAfter(t time.Duration) (wait time.Duration, ok bool) {
	if i := c.firstDeliveryAfter(t); i < len(c.deliveries) {
		return c.deliveries[i].At - t, true
	}
	return 0, false
}

// Intact reports whether every byte read was the one that the peer sent.
func (c *Conn) Intact() bool { return !c.in.corrupt }

// EOF reports whether the peer's stream has been read to a clean end.
func (c *Conn) EOF() bool { return c.eof }

// Ended reports whether the connection is over, cleanly or not.
func (c *Conn) Ended() bool { return c.ended }

// EndedAt returns when the connection ended.
func (c *Conn) EndedAt() time.Duration { return c.endedAt }

// Err returns the first error of a read, a write or the connection, or nil.
func (c *Conn) Err() tcpip.Error { return c.err }

// TimedOut reports whether that error was a timeout.
func (c *Conn) TimedOut() bool {
	_, timedOut := c.err.(*tcpip.ErrTimeout)
	return timedOut
}

func (c *Conn) runNow() {
	c.task.wake()
	c.host.net.settle()
}

func (c *Conn) work() {
	if c.closed || c.remotePort == 0 {
		return
	}
	c.read()
	c.write()
	if state := c.State(); state == tcp.StateError || state == tcp.StateClose || state == tcp.StateTimeWait {
		c.end(c.Endpoint.LastError())
	}
}

func (c *Conn) read() {
	for !c.paused && !c.eof && !c.closed {
		result, err := c.Endpoint.Read(&c.in, tcpip.ReadOptions{})
		switch err.(type) {
		case nil:
			c.Endpoint.ModerateRecvBuf(result.Count)
			latest := Delivery{c.host.net.Now(), c.Received() + int64(result.Count)}
			if c.LatestOnly {
				c.deliveries = c.deliveries[:0]
			}
			c.deliveries = append(c.deliveries, latest)
			if c.OnReceive != nil {
				c.OnReceive()
			}
			continue
		case *tcpip.ErrWouldBlock:
		case *tcpip.ErrClosedForReceive:
			c.eof = c.err == nil && c.State() != tcp.StateError
		default:
			c.end(err)
		}
		return
	}
}

func (c *Conn) write() {
	for c.unsent > 0 && c.err == nil && !c.closed && c.Endpoint.Readiness(waiter.WritableEvents) != 0 {
		c.out.offered = c.nextWrite()
		if c.out.offered == 0 {
			return
		}
		// Only an atomic write keeps all that it reads from the stream.
		n, err := c.Endpoint.Write(&c.out, tcpip.WriteOptions{Atomic: true})
		c.unsent, c.sent = c.unsent-n, c.sent+n
		c.lookahead.wrote(n, c.unsent == 0)
		if _, full := err.(*tcpip.ErrWouldBlock); full {
			return
		} else if err != nil {
			c.end(err)
		}
	}
	// To shut down during the handshake would abort it.
	if state := c.State(); c.closeAfterSend && c.unsent == 0 && (state == tcp.StateEstablished || state == tcp.StateCloseWait) {
		c.closeAfterSend = false
		if err := c.Endpoint.Shutdown(tcpip.ShutdownWrite); err != nil {
			c.end(err)
		}
	}
}

func (c *Conn) end(err tcpip.Error) {
	if !c.ended {
		c.ended, c.endedAt = true, c.host.net.Now()
	}
	if c.err == nil {
		c.err = err
	}
}
