package chaos

import (
	"fmt"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip/transport/tcp"

	"github.com/uto-stack/uto-stack/internal/lab/sim"
)

// ending is how an application finishes.
type ending uint8

const (
	// halfClose shuts down for writing after the last write, and reads on.
	halfClose ending = iota
	// closeWhenDone closes the socket once it has written and read all data.
	closeWhenDone
	// closeAtEOF also waits for the peer's FIN. Only the server does so, or each
	// end might wait for the other.
	closeAtEOF
	// closeEarly closes the socket at some moment, whatever is unread or unwritten.
	closeEarly
)

// application is the program at one end.
type application struct {
	*sim.Conn
	storm *storm
	side  sim.Side
	wire  *sideOfWire

	ending ending
	// total is all that it means to write, and wroteAt when TCP last took some.
	total, written int64
	wroteAt        time.Duration
	finishAt       time.Duration
	// keepAlive is the silence after which its probes run out, or zero.
	keepAlive time.Duration
	// stalls counts the reasons not to read. One may be that it writes first,
	// and reads only once the peer has read everything.
	stalls      int
	writesFirst bool
	// timeouts holds the first and the latest timeout in force in the long outage.
	timeouts [2]time.Duration

	closed, ended     bool
	closedAt, endedAt time.Duration
}

func (s *storm) newApplication(side sim.Side, conn *sim.Conn) *application {
	a := &application{Conn: conn, storm: s, side: side, wire: &s.wire.sides[side]}
	a.LatestOnly = true
	a.ending = []ending{halfClose, halfClose, halfClose, closeWhenDone, [...]ending{halfClose, closeAtEOF}[side]}[s.IntN(5)]
	if s.oneIn(20) {
		a.ending = closeEarly
	}
	nagle := s.oneIn(2)
	a.Endpoint.SocketOptions().SetDelayOption(nagle)
	if s.oneIn(4) {
		a.resizeReceiveBuffer()
	}
	if s.oneIn(3) {
		a.startKeepAlive()
	}
	if client := s.apps[sim.Client]; s.oneIn(8) && (side == sim.Client || !client.writesFirst) {
		a.writesFirst = true
		a.stall()
	}
	a.scheduleWrites()
	s.logf("%v: writes %d bytes, Nagle %v, writes first %v, ending %d at %v", side, a.total, nagle, a.writesFirst, a.ending, a.finishAt)
	return a
}

func (a *application) startKeepAlive() {
	s := a.storm
	// A timeout overrules the count. Without one, the probes must outlast the outages.
	idle, interval, count := spread(s, 5*time.Second, 10*time.Minute), spread(s, time.Minute, 2*time.Minute), 9+s.IntN(4)
	if s.hasTimeout(a.side) {
		interval, count = spread(s, s.patience/200, s.patience/30), 1+s.IntN(9)
	}
	a.keepAlive = idle + interval*time.Duration(count)
	s.logf("%v: keep-alive after %v, every %v, %d times", a.side, idle, interval, count)
	s.fail(a.KeepAlive(idle, interval, count))
}

// scheduleWrites plans a few bursts, each one large write or many tiny ones.
func (a *application) scheduleWrites() {
	s, at := a.storm, a.storm.net.Now()
	write := func(size int64) {
		s.net.At(at, func() { a.Send(size) })
		a.total += size
	}
	for range s.IntN(6) {
		at += spread(s, time.Millisecond, 5*time.Second)
		if !s.oneIn(4) {
			write(spread(s, int64(100), 300<<10))
			continue
		}
		gap := time.Duration(s.IntN(2)) * spread(s, 10*time.Microsecond, 20*time.Millisecond)
		for range spread(s, 2, 600) {
			write(spread(s, int64(1), 21))
			at += gap
		}
	}
	a.finishAt = at + spread(s, time.Millisecond, 5*time.Second)
	s.net.At(a.finishAt, func() {
		if a.ending == halfClose {
			a.CloseWrite()
		}
	})
}

func (a *application) peer() *application { return a.storm.apps[a.side.Other()] }

// noteEnd looks at the state itself, as a closed socket reports nothing.
func (a *application) noteEnd() {
	if state := a.State(); !a.ended && (state == tcp.StateTimeWait || state == tcp.StateClose || state == tcp.StateError) {
		a.ended, a.wire.ended, a.endedAt = true, true, a.storm.net.Now()
		a.storm.logf("%v: %v", a.side, state)
	}
}

// poll is called after every event of the simulation.
func (a *application) poll() {
	now, peer := a.storm.net.Now(), a.peer()
	if a.Sent() != a.written {
		a.written, a.wroteAt = a.Sent(), now
	}
	a.noteEnd()
	if peer == nil {
		return
	}
	if a.writesFirst && (peer.Received() == a.total || peer.closed || a.ended) {
		a.writesFirst = false
		a.resume()
	}
	if a.closed || now < a.finishAt {
		return
	}
	done := a.Sent() == a.total && a.Received() == peer.total
	if a.ending == closeEarly || a.ending == closeWhenDone && done || a.ending == closeAtEOF && a.Sent() == a.total && a.EOF() {
		a.close()
	}
}

func (a *application) close() {
	if !a.closed {
		a.storm.logf("%v: closes the socket", a.side)
		a.closed, a.closedAt = true, a.storm.net.Now()
		a.Close()
		a.noteEnd()
	}
}

func (a *application) stall() {
	a.stalls++
	a.PauseReading()
}

func (a *application) resume() {
	a.stalls--
	if a.stalls == 0 {
		a.storm.logf("%v: reads again", a.side)
		a.ResumeReading()
	}
}

// bufferSize favours the least that gVisor allows.
func (s *storm) bufferSize() int64 { return max(leastBuffer, spread(s, int64(leastBuffer/4), 1<<20)) }

func (a *application) resizeReceiveBuffer() {
	if size := a.storm.bufferSize(); !a.closed {
		a.storm.logf("%v: SO_RCVBUF %d", a.side, size)
		a.Endpoint.SocketOptions().SetReceiveBufferSize(size, true)
	}
}

func (a *application) resizeSendBuffer() {
	if size := a.storm.bufferSize(); !a.closed {
		a.storm.logf("%v: SO_SNDBUF %d", a.side, size)
		a.Endpoint.SocketOptions().SetSendBufferSize(size, true)
	}
}

func (a *application) String() string {
	return fmt.Sprintf("wrote %d of %d, read %d, EOF %v, error %v, closed %v at %v, ended %v at %v, %+v",
		a.Sent(), a.total, a.Received(), a.EOF(), a.Err(), a.closed, a.closedAt, a.ended, a.endedAt, a.Info())
}
