package congestion

import (
	"cmp"
	"slices"
	"sort"
	"time"
)

// packetState is what is known of an outstanding packet.
type packetState uint8

const (
	inFlight packetState = iota
	sacked
	lost      // and not yet resent
	onOldPath // sent before a move, so neither in flight on this path nor known lost
	packetStates
)

// packet is one segment's worth of unacknowledged data.
type packet struct {
	Range
	// sentAt, serial and stamp describe the latest transmission. A serial counts
	// the transmissions before it, and so gives their order where a coarse clock cannot.
	sentAt     time.Duration
	serial     int64
	stamp      Stamp
	firstStamp Stamp
	sendState  sendState
	// run, on a sacked packet, counts sacked packets from this one on. It may
	// be short of the whole run.
	run    int32
	state  packetState
	limit  limit
	resent bool
	// sentBeforeMove is set if the packet was outstanding at a move.
	sentBeforeMove bool
}

func (p *packet) size() int32 { return int32(p.End - p.Start) }

type transmission struct{ index, serial int64 }

// scoreboard holds every outstanding packet, so that the count in flight is
// exact. The work for an ACK grows with what it reports, not with the window.
type scoreboard struct {
	packets ring[packet]
	bursts  ring[burstRecord]
	// resends lists the retransmissions, oldest first. Outdated entries are
	// dropped as they reach the front. Originals are in order as they stand, and
	// none before originalsFrom is in flight.
	resends       ring[transmission]
	originalsFrom int64

	count  [packetStates]int32
	serial int64 // of the next transmission
	// No packet before lostFrom is lost.
	lostFrom int64
	// outstanding is SND.UNA up to SND.NXT.
	outstanding Range
}

func (b *scoreboard) empty() bool { return b.outstanding.Start == b.outstanding.End }

// flightSize counts the packets that are not known to have arrived.
func (b *scoreboard) flightSize() int32 {
	return b.count[inFlight] + b.count[lost] + b.count[onOldPath]
}

func (b *scoreboard) resend(now time.Duration, index int64, stamp Stamp, sampler *delivery, flight int32) {
	b.mark(index, inFlight)
	p := b.packets.at(index)
	p.resent, p.sentAt, p.stamp, p.serial = true, now, stamp, b.serial
	p.sendState, p.limit = sampler.onSend(now, flight), sampler.limit
	*b.resends.push() = transmission{index, b.serial}
	b.serial++
}

func (b *scoreboard) mark(index int64, to packetState) {
	p := b.packets.at(index)
	b.count[p.state]--
	b.count[to]++
	p.state, p.run = to, 1
	if to == lost {
		b.lostFrom = min(b.lostFrom, index)
	}
}

func (b *scoreboard) markAll(from, to packetState) {
	for i := b.packets.head; b.count[from] > 0; i++ {
		if b.packets.at(i).state == from {
			b.mark(i, to)
		}
	}
}

// acknowledge drops the packets before seq, and passes deliver those that had
// not been sacked. It returns how many it dropped.
func (b *scoreboard) acknowledge(seq Seq, deliver func(*packet)) (acked int32) {
	b.outstanding.Start = seq
	for ; b.packets.len() > 0; acked++ {
		p := b.packets.front()
		if p.End.after(seq) {
			p.Start = seq
			break
		}
		if p.state != sacked {
			deliver(p)
		}
		b.count[p.state]--
		b.packets.pop()
	}
	return acked
}

// sack marks the packets that lie wholly in block, and passes deliver the new ones.
func (b *scoreboard) sack(block Range, deliver func(*packet)) {
	if !b.outstanding.covers(block) {
		return
	}
	b.splitBursts()
	for i := b.skipSacked(b.find(block.Start)); i < b.packets.tail; i = b.skipSacked(i) {
		p := b.packets.at(i)
		if p.End.after(block.End) {
			return
		}
		deliver(p)
		b.mark(i, sacked)
	}
}

// find returns the index of the first packet that starts at seq or later.
func (b *scoreboard) find(seq Seq) int64 {
	return b.packets.head + int64(sort.Search(b.packets.len(), func(n int) bool {
		return !b.packets.at(b.packets.head + int64(n)).Start.before(seq)
	}))
}

// skipSacked returns the first index from start on that is not sacked, and
// shortens the way there for the next caller.
func (b *scoreboard) skipSacked(start int64) int64 {
	end := start
	for end < b.packets.tail && b.packets.at(end).state == sacked {
		end += int64(b.packets.at(end).run)
	}
	for start < end {
		p := b.packets.at(start)
		start, p.run = start+int64(p.run), int32(end-start)
	}
	return end
}

// nextInState returns the first packet from an index on that has a state. One must exist.
func (b *scoreboard) nextInState(from int64, state packetState) int64 {
	from = max(from, b.packets.head)
	for b.packets.at(from).state != state {
		from++
	}
	return from
}

// seekFirstLost needs a lost packet to exist. Like the other seeks, it remembers where
// it stopped, so that the work for all of them together is linear.
func (b *scoreboard) seekFirstLost() int64 {
	i := b.skipSacked(max(b.lostFrom, b.packets.head))
	for b.packets.at(i).state != lost {
		i = b.skipSacked(i + 1)
	}
	b.lostFrom = i
	return i
}

// seekOldestInFlight returns the packet in flight that was transmitted first.
func (b *scoreboard) seekOldestInFlight() (index int64, ok bool) {
	index = max(b.originalsFrom, b.packets.head)
	for index < b.packets.tail && (b.packets.at(index).state != inFlight || b.packets.at(index).resent) {
		index++
	}
	b.originalsFrom, ok = index, index < b.packets.tail
	resend, found := b.seekOldestResend()
	if found && (!ok || resend.serial < b.packets.at(index).serial) {
		return resend.index, true
	}
	return index, ok
}

func (b *scoreboard) seekOldestResend() (transmission, bool) {
	for ; b.resends.len() > 0; b.resends.pop() {
		t := *b.resends.front()
		if t.index < b.packets.head {
			continue
		}
		if p := b.packets.at(t.index); p.serial == t.serial && p.state == inFlight {
			return t, true
		}
	}
	return transmission{}, false
}

// unmarkLost takes the lost packets to be in flight after all, but for those of an
// old path, whose loss is in no doubt.
func (b *scoreboard) unmarkLost() {
	if b.count[lost] == 0 {
		return
	}
	var order []transmission
	for i := b.packets.head; i < b.packets.tail; i++ {
		p := b.packets.at(i)
		if p.state == lost && !p.sentBeforeMove {
			b.mark(i, inFlight)
		}
		if p.state == inFlight && p.resent {
			order = append(order, transmission{i, p.serial})
		}
	}
	slices.SortFunc(order, func(a, b transmission) int { return cmp.Compare(a.serial, b.serial) })
	b.resends.head, b.originalsFrom = b.resends.tail, b.packets.head
	for _, t := range order {
		*b.resends.push() = t
	}
}

// release gives back the memory of an empty scoreboard.
func (b *scoreboard) release() {
	b.packets.items, b.bursts, b.resends = nil, ring[burstRecord]{}, ring[transmission]{}
}
