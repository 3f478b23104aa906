package congestion

import (
	"cmp"
	"slices"
	"sort"
	"time"
)

// fate is what is known of an outstanding packet.
type fate uint8

const (
	inFlight fate = iota
	sacked
	lost     // and not yet resent
	stranded // on the path that was left: neither in flight here, nor known lost
	fates
)

// packet is one segment's worth of unacknowledged data.
type packet struct {
	Range
	// sentAt, serial and stamp describe the latest transmission. Serials give
	// the order of transmissions, which a coarse clock cannot.
	sentAt     time.Duration
	serial     int64
	stamp      Stamp
	firstStamp Stamp
	// run, on a sacked packet, counts sacked packets from this one on. It may
	// be short of the whole run.
	run    int32
	fate   fate
	resent bool
	// oldPath is set if the packet was outstanding at a move.
	oldPath bool
}

func (p *packet) size() int32 { return int32(p.End - p.Start) }

type transmission struct{ index, serial int64 }

// scoreboard holds every outstanding packet, so that the count in flight is
// exact. The work for an ACK grows with what it reports, not with the window.
type scoreboard struct {
	packets ring[packet]
	bundles ring[bundle]
	// resends lists those transmissions, oldest first. Outdated entries are
	// dropped as they reach the front. Originals are in order as they stand, and
	// none before originalsFrom is in flight.
	resends       ring[transmission]
	originalsFrom int64

	count  [fates]int32
	serial int64 // of the next transmission
	// No packet before lostFrom is lost.
	lostFrom int64
	// outstanding is SND.UNA up to SND.NXT.
	outstanding Range
}

func (b *scoreboard) empty() bool { return b.outstanding.Start == b.outstanding.End }

// flightSize counts the packets that are not known to have arrived.
func (b *scoreboard) flightSize() int32 { return b.count[inFlight] + b.count[lost] + b.count[stranded] }

func (b *scoreboard) resend(now time.Duration, index int64, stamp Stamp) {
	b.unbundle()
	b.mark(index, inFlight)
	p := b.packets.at(index)
	p.resent, p.sentAt, p.stamp, p.serial = true, now, stamp, b.serial
	*b.resends.push() = transmission{index, b.serial}
	b.serial++
}

func (b *scoreboard) mark(index int64, f fate) {
	p := b.packets.at(index)
	b.count[p.fate]--
	b.count[f]++
	p.fate, p.run = f, 1
	if f == lost {
		b.lostFrom = min(b.lostFrom, index)
	}
}

func (b *scoreboard) markAll(from, to fate) {
	for i := b.packets.head; b.count[from] > 0; i++ {
		if b.packets.at(i).fate == from {
			b.mark(i, to)
		}
	}
}

// acknowledge drops the packets before seq, and passes deliver those that had
// not been sacked. It returns how many it dropped.
func (b *scoreboard) acknowledge(seq Seq, deliver func(*packet)) (dropped int) {
	b.outstanding.Start = seq
	for ; b.packets.len() > 0; dropped++ {
		p := b.packets.front()
		if p.End.after(seq) {
			p.Start = seq
			break
		}
		if p.fate != sacked {
			deliver(p)
		}
		b.count[p.fate]--
		b.packets.pop()
	}
	return dropped
}

// sack marks the packets that lie wholly in block, and passes deliver the new ones.
func (b *scoreboard) sack(block Range, deliver func(*packet)) {
	if !b.outstanding.covers(block) {
		return
	}
	b.unbundle()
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
	for end < b.packets.tail && b.packets.at(end).fate == sacked {
		end += int64(b.packets.at(end).run)
	}
	for start < end {
		p := b.packets.at(start)
		start, p.run = start+int64(p.run), int32(end-start)
	}
	return end
}

// firstLost needs a lost packet to exist.
func (b *scoreboard) firstLost() int64 {
	i := b.skipSacked(max(b.lostFrom, b.packets.head))
	for b.packets.at(i).fate != lost {
		i = b.skipSacked(i + 1)
	}
	b.lostFrom = i
	return i
}

// oldestInFlight returns the packet in flight that was transmitted first.
func (b *scoreboard) oldestInFlight() (index int64, ok bool) {
	index = max(b.originalsFrom, b.packets.head)
	for index < b.packets.tail && (b.packets.at(index).fate != inFlight || b.packets.at(index).resent) {
		index++
	}
	b.originalsFrom, ok = index, index < b.packets.tail
	resend, found := b.oldestResend()
	if found && (!ok || resend.serial < b.packets.at(index).serial) {
		return resend.index, true
	}
	return index, ok
}

func (b *scoreboard) oldestResend() (transmission, bool) {
	for ; b.resends.len() > 0; b.resends.pop() {
		t := *b.resends.front()
		if t.index < b.packets.head {
			continue
		}
		if p := b.packets.at(t.index); p.serial == t.serial && p.fate == inFlight {
			return t, true
		}
	}
	return transmission{}, false
}

// acquit takes the lost packets to be in flight after all, but for those of an
// old path, whose loss is in no doubt.
func (b *scoreboard) acquit() {
	if b.count[lost] == 0 {
		return
	}
	var order []transmission
	for i := b.packets.head; i < b.packets.tail; i++ {
		p := b.packets.at(i)
		if p.fate == lost && !p.oldPath {
			b.mark(i, inFlight)
		}
		if p.fate == inFlight && p.resent {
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
	b.packets.items, b.bundles, b.resends = nil, ring[bundle]{}, ring[transmission]{}
}
