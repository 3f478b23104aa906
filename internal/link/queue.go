package link

import (
	"sync"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/stack"
)

// fairQueue holds a tunnel's outgoing packets. Their destinations take turns (RFC 970), and
// the longest queue loses a packet when all is full. So one peer's backlog is not another's.
type fairQueue struct {
	limit int
	// ready signals that a packet has come.
	ready chan struct{}

	mu      sync.Mutex
	size    int
	packets map[tcpip.Address][]*stack.PacketBuffer
	// turns is the keys of packets, in the order of service.
	turns []tcpip.Address
}

func newFairQueue(limit int) *fairQueue {
	return &fairQueue{limit: limit, ready: make(chan struct{}, 1), packets: make(map[tcpip.Address][]*stack.PacketBuffer)}
}

// push takes a reference to pkt, unless it drops it.
func (q *fairQueue) push(to tcpip.Address, pkt *stack.PacketBuffer) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.size == q.limit && !q.dropFromLongerThan(len(q.packets[to])+1) {
		return
	}
	if len(q.packets[to]) == 0 {
		q.turns = append(q.turns, to)
	}
	q.packets[to] = append(q.packets[to], pkt.IncRef())
	q.size++
	select {
	case q.ready <- struct{}{}:
	default:
	}
}

func (q *fairQueue) dropFromLongerThan(length int) bool {
	var to tcpip.Address
	var longest []*stack.PacketBuffer
	for key, packets := range q.packets {
		if len(packets) > len(longest) {
			to, longest = key, packets
		}
	}
	if len(longest) <= length {
		return false
	}
	last := len(longest) - 1
	longest[last].DecRef()
	longest[last], q.packets[to] = nil, longest[:last]
	q.size--
	return true
}

// pop returns nil if there is no packet.
func (q *fairQueue) pop() (pkt *stack.PacketBuffer) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.size == 0 {
		return nil
	}
	to := q.turns[0]
	packets := q.packets[to]
	pkt, packets[0] = packets[0], nil
	q.turns = q.turns[1:]
	q.size--
	if len(packets) == 1 {
		delete(q.packets, to)
	} else {
		q.packets[to], q.turns = packets[1:], append(q.turns, to)
	}
	return pkt
}
