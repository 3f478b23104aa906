package tcp

import (
	"maps"
	"sync/atomic"

	"github.com/uto-stack/uto-stack/fork/bridge"
	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/stack"
)

// Tally is what the fork counts beside gVisor's own statistics.
type Tally struct {
	Events bridge.Feed
	// plainSegments and plainResends are what those statistics lack on plain
	// endpoints, where they stay as on stock and count a burst as one.
	plainSegments, plainResends atomic.Uint64
}

var sharedTally *Tally

// ShareTally gives all stacks of the process one tally, which outlives each of
// them. It is called before the first is made.
func ShareTally() *Tally {
	sharedTally = new(Tally)
	return sharedTally
}

func (p *protocol) tally() *Tally {
	if sharedTally != nil {
		return sharedTally
	}
	return &p.ext.tally
}

// Counters returns the stack's totals.
func (p *protocol) Counters() bridge.Counters { return p.tally().Counters(p.stack.Stats().TCP) }

// Counters adds the tally to the statistics of its stacks. It takes no lock.
func (t *Tally) Counters(statistics ...tcpip.TCPStats) bridge.Counters {
	c := bridge.Counters{
		Events:        maps.Collect(t.Events.Totals()),
		EventsDropped: t.Events.Dropped(),
		SegmentsSent:  t.plainSegments.Load(),
		Retransmits:   t.plainResends.Load(),
	}
	for _, stats := range statistics {
		c.Connections += stats.CurrentConnected.Value()
		c.Dialed += stats.ActiveConnectionOpenings.Value()
		c.Accepted += stats.PassiveConnectionOpenings.Value()
		c.SegmentsSent += stats.SegmentsSent.Value()
		c.Retransmits += stats.Retransmits.Value()
	}
	return c
}

// CountConnections is for stacks that may come from a checkpoint, whose gauge counts
// each restored connection twice.
func CountConnections(stacks ...*stack.Stack) uint64 {
	connected := map[*Endpoint]struct{}{} // gVisor lists one for each network protocol
	for _, s := range stacks {
		for _, registered := range s.RegisteredEndpoints() {
			if e, ok := registered.(*Endpoint); ok && e.EndpointState().connected() {
				connected[e] = struct{}{}
			}
		}
	}
	return uint64(len(connected))
}

// countBurst is called when a packet with so many bytes of data has gone down to IP.
// gVisor has counted it once, and this adds its other segments, as Linux does.
func (e *Endpoint) countBurst(r *stack.Route, tf *tcpFields, gso *stack.GSO, size int) {
	if size <= int(gso.MSS) || gso.MSS == 0 || gso.Type == stack.GSONone {
		return
	}
	others := uint64((size - 1) / int(gso.MSS))
	uncounted := others
	if gso.Type == stack.GSOGvisor && r.Loop()&stack.PacketLoop == 0 {
		uncounted = 0 // the stack's counter has seen each segment that gVisor cut itself
	}
	if e.ext != nil { // it never resends a burst
		e.stats.SegmentsSent.IncrementBy(others)
		r.Stats().TCP.SegmentsSent.IncrementBy(uncounted)
		return
	}
	tally := e.protocol.tally()
	tally.plainSegments.Add(uncounted)
	if tf.seq.LessThan(e.snd.SndNxt) {
		tally.plainResends.Add(others)
		e.plainResends += others
	}
}
