package congestion

import "time"

// bundle is a burst of new packets, recorded as one for as long as nothing goes
// wrong. With segmentation offload, a record for each would cost more than the
// sending. Bundles follow the scoreboard's packets in sequence.
type bundle struct {
	// first is the burst's first packet, which has the size of all but the last.
	first packet
	end   Seq
}

func (u *bundle) size() Seq { return u.first.End - u.first.Start }

// packetsBefore counts those that seq acknowledges in full.
func (u *bundle) packetsBefore(seq Seq) int32 {
	if seq.before(u.end) {
		return int32((seq - u.first.Start) / u.size())
	}
	return int32((u.end - u.first.Start + u.size() - 1) / u.size())
}

// drop takes n packets off the front, and returns the last of them.
func (u *bundle) drop(n int32) (last packet) {
	size, left := u.size(), u.end-u.first.Start
	last = u.first
	last.serial += int64(n - 1)
	last.Range = Range{u.first.Start + Seq(n-1)*size, u.first.Start + min(Seq(n)*size, left)}
	u.first.Range, u.first.serial = Range{last.End, last.End + size}, last.serial+1
	return last
}

func (u *bundle) empty() bool { return u.first.Start == u.end }

// addBurst records new data, and returns its number of packets.
func (b *scoreboard) addBurst(now time.Duration, burst Burst, mayBundle bool) int {
	start := b.outstanding.End
	u := bundle{
		first: packet{Range: Range{start, start + Seq(burst.MSS)}, sentAt: now, serial: b.serial, stamp: burst.Stamp, firstStamp: burst.Stamp},
		end:   start + Seq(burst.Length),
	}
	n := u.packetsBefore(u.end)
	b.outstanding.End = u.end
	b.count[inFlight] += n
	b.serial += int64(n)
	if mayBundle && (n > 1 || b.bundles.len() > 0) {
		*b.bundles.push() = u
	} else {
		b.unbundle()
		b.split(&u)
	}
	return int(n)
}

// unbundle gives every packet its own record. It comes before any use of them
// but a cumulative ACK.
func (b *scoreboard) unbundle() {
	for ; b.bundles.len() > 0; b.bundles.pop() {
		b.split(b.bundles.front())
	}
	if b.packets.len() > 0 {
		b.packets.front().Start = b.outstanding.Start
	}
}

func (b *scoreboard) split(u *bundle) {
	for !u.empty() {
		*b.packets.push() = u.drop(1)
	}
}

// acknowledgeBundles passes deliver each bundle's last packet before seq, with
// the number of packets that it stands for.
func (b *scoreboard) acknowledgeBundles(seq Seq, deliver func(packet, int32)) (dropped int) {
	for b.packets.len() == 0 && b.bundles.len() > 0 {
		u := b.bundles.front()
		n := u.packetsBefore(seq)
		if n == 0 {
			break
		}
		deliver(u.drop(n), n)
		b.count[inFlight] -= n
		dropped += int(n)
		if u.empty() {
			b.bundles.pop()
		}
	}
	return dropped
}
