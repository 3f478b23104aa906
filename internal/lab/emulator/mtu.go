package emulator

import "cmp"

// ethernetMTU is that of the hosts at the ends of a path.
const ethernetMTU = 1500

// LargestPacket returns the size of a full packet in this direction.
func (p Params) LargestPacket() int { return min(cmp.Or(p.MTU, ethernetMTU), ethernetMTU) }

// refuse discards a packet that is too big. The router that says so stands half
// way along the path, so its message takes half a round trip and meets no queue.
func (l *Link) refuse(packet []byte) {
	l.note(TooBig, &l.counters.TooBig, packet)
	if !l.params.ICMP || l.TooBigMessage == nil {
		return
	}
	message, back := l.TooBigMessage(packet, l.params.MTU), l.back
	if message == nil {
		return
	}
	back.note(Sent, &back.counters.Sent, message)
	if l.scheduler.Now() < back.downUntil {
		back.note(Lost, &back.counters.Lost, message)
		return
	}
	back.insert(traveller{back.now() + (l.params.Delay+back.params.Delay)/2, message})
	back.arm()
}
