package congestion

import "time"

// burstRecord is a burst of new packets, recorded as one for as long as nothing goes
// wrong. With segmentation offload, a record for each would cost more than the
// sending. These records follow the scoreboard's packets in sequence.
type burstRecord struct {
	// first is the burst's first packet, which has the size of all but the last.
	first packet
	end   Seq
}

func (r *burstRecord) size() Seq { return r.first.End - r.first.Start }

// packetsBefore counts those that seq acknowledges in full.
func (r *burstRecord) packetsBefore(seq Seq) int32 {
	if seq.before(r.end) {
		return int32((seq - r.first.Start) / r.size())
	}
	return int32((r.end - r.first.Start + r.size() - 1) / r.size())
}

// drop takes n packets off the front, and returns the last of them.
func (r *burstRecord) drop(n int32) (last packet) {
	size, left := r.size(), r.end-r.first.Start
	last = r.first
	last.serial += int64(n - 1)
	last.sendState.inFlight += n - 1
	r.first.sendState.inFlight += n
	last.Range = Range{r.first.Start + Seq(n-1)*size, r.first.Start + min(Seq(n)*size, left)}
	r.first.Range, r.first.serial = Range{last.End, last.End + size}, last.serial+1
	return last
}

func (r *burstRecord) empty() bool { return r.first.Start == r.end }

// addBurst records new data, and returns its number of packets.
func (b *scoreboard) addBurst(now time.Duration, burst Burst, asOne bool, sampler *delivery, flight int32) int32 {
	whole := Range{b.outstanding.End, b.outstanding.End + Seq(burst.Length)}
	n := int32(1)
	var first *packet
	if burst.Length <= burst.MSS && b.bursts.len() == 0 {
		first = b.packets.push()
	} else {
		r := b.bursts.push()
		n, first, r.end = int32((burst.Length+burst.MSS-1)/burst.MSS), &r.first, whole.End
	}
	*first = packet{}
	first.Range = Range{whole.Start, whole.Start + Seq(min(burst.Length, burst.MSS))}
	first.sentAt, first.serial, first.stamp, first.firstStamp = now, b.serial, burst.Stamp, burst.Stamp
	first.sendState, first.limit = sampler.onSend(now, flight), sampler.limit
	b.outstanding.End = whole.End
	b.count[inFlight] += n
	b.serial += int64(n)
	if !asOne {
		b.splitBursts()
	}
	return n
}

// splitBursts gives every packet its own record. It comes before any use of them
// but a cumulative ACK.
func (b *scoreboard) splitBursts() {
	for ; b.bursts.len() > 0; b.bursts.pop() {
		for r := b.bursts.front(); !r.empty(); {
			*b.packets.push() = r.drop(1)
		}
	}
	if b.packets.len() > 0 {
		b.packets.front().Start = b.outstanding.Start
	}
}

// oldest returns the first outstanding packet. One must exist.
func (b *scoreboard) oldest() *packet {
	b.splitBursts()
	return b.packets.front()
}

// acknowledgeBursts passes deliver each burst's last packet before seq, with
// the number of packets that it stands for.
func (b *scoreboard) acknowledgeBursts(seq Seq, deliver func(packet, int32)) (acked int32) {
	for b.packets.len() == 0 && b.bursts.len() > 0 {
		r := b.bursts.front()
		n := r.packetsBefore(seq)
		if n == 0 {
			break
		}
		deliver(r.drop(n), n)
		b.count[inFlight] -= n
		acked += n
		if r.empty() {
			b.bursts.pop()
		}
	}
	return acked
}
