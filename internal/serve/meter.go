package serve

import (
	"math"
	"sync"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/transport/tcp"

	"github.com/uto-stack/uto-stack/internal/relay"
)

const (
	// What a connection may hold each way, as its account fills.
	anyBuffer   = math.MaxInt32
	smallBuffer = 64 << 10
	leastBuffer = 8 << 10
	// ACKs and data change what a connection holds. So it is counted again soon after
	// each change, and then ever more seldom.
	firstRecount = 10 * time.Millisecond
	lastRecount  = 500 * time.Millisecond
	// timeWaitSize is about the memory of an endpoint that holds no data.
	timeWaitSize = 4 << 10
)

// account is where a connection's memory is charged.
type account struct {
	buffers *relay.Limit
	// threshold is how much of buffers can be in use before connections must hold less.
	threshold func() int64
	release   func()
}

func (a account) bufferSize() int64 {
	switch used, threshold := a.buffers.Used(), a.threshold(); {
	case used < threshold:
		return anyBuffer
	case used < 2*threshold:
		return smallBuffer
	default:
		return leastBuffer
	}
}

// meteredEndpoint is a TCP endpoint of the patched gVisor.
type meteredEndpoint interface {
	SocketOptions() *tcpip.SocketOptions
	Abort()
	BufferedBytes() int
	SendQueueBytes() int
	ShrinkWindow()
}

// meter charges what a relayed connection holds to its account, and keeps the
// connection's buffers small while the account runs low.
type meter struct {
	endpoint meteredEndpoint
	account  account

	mu sync.Mutex
	// inRead and inWrite are the data that the relay has in hand.
	inRead, inWrite int
	// idle is set while the relay waits for data, which it will count as it reads.
	idle    bool
	charged int64
	// timer runs for wait, which is zero while there is nothing to count.
	timer  *time.Timer
	wait   time.Duration
	closed bool
	// size is the buffers' limit. While there is one, the other two are their former sizes.
	size, sendBuffer, receiveBuffer int64
}

func newMeter(endpoint meteredEndpoint, a account) *meter {
	m := &meter{endpoint: endpoint, account: a, size: anyBuffer}
	m.timer = time.AfterFunc(math.MaxInt64, m.recount)
	m.read(0) // Data may arrive while the relay dials.
	return m
}

func (m *meter) awaiting()     { m.update(func() { m.inRead, m.idle = 0, true }) }
func (m *meter) read(n int)    { m.update(func() { m.inRead, m.idle = n, false }) }
func (m *meter) writing(n int) { m.update(func() { m.inWrite = n }) }

// update counts the connection after the relay has acted on it.
func (m *meter) update(change func()) {
	m.mu.Lock()
	defer m.mu.Unlock()
	change()
	if m.count() && m.wait != firstRecount {
		m.wait = firstRecount
		m.timer.Reset(m.wait)
	}
}

func (m *meter) recount() {
	m.mu.Lock()
	defer m.mu.Unlock()
	switch before := m.charged; {
	case !m.count():
		m.wait = 0
		return
	case m.charged > before:
		m.wait = firstRecount
	default:
		m.wait = min(max(2*m.wait, firstRecount), lastRecount)
	}
	m.timer.Reset(m.wait)
}

// count reports whether the result can change before the relay acts again.
func (m *meter) count() bool {
	if m.closed {
		return false
	}
	m.charge(int64(m.endpoint.BufferedBytes() + m.inRead + m.inWrite))
	m.resize(m.account.bufferSize())
	return m.charged > 0 || !m.idle
}

func (m *meter) charge(held int64) {
	m.account.buffers.Charge(held - m.charged)
	m.charged = held
}

func (m *meter) resize(size int64) {
	options := m.endpoint.SocketOptions()
	if m.size == anyBuffer {
		if size == anyBuffer {
			return
		}
		m.sendBuffer, m.receiveBuffer = options.GetSendBufferSize(), options.GetReceiveBufferSize()
	}
	if size != m.size {
		options.SetSendBufferSize(min(size, m.sendBuffer), true)
		m.size = size
	}
	// Each read may have grown the receive buffer, of which the window is a half.
	options.SetReceiveBufferSize(min(2*size, m.receiveBuffer), false) // true would stop its growth for good
	if size == leastBuffer {
		m.endpoint.ShrinkWindow()
	}
}

// close ends the charge, or keeps one for as long as TIME-WAIT lasts. Like Linux, it
// skips that state if too many connections are in it.
func (m *meter) close(inTimeWait bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.closed {
		return
	}
	m.closed = true
	m.timer.Stop()
	m.charge(0)
	a := m.account
	if inTimeWait && a.buffers.Used() < a.threshold()/2 {
		a.buffers.Charge(timeWaitSize)
		time.AfterFunc(tcp.DefaultTCPTimeWaitTimeout, func() { a.buffers.Release(timeWaitSize); a.release() })
		return
	}
	if inTimeWait {
		m.endpoint.Abort()
	}
	a.release()
}
