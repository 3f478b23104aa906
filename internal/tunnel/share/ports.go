package share

import (
	"errors"
	"maps"
)

// The ranges take the ports from firstRangePort up. TCP can use each port once for each destination.
const (
	firstRangePort = 1 << 14
	rangePorts     = 1<<16 - firstRangePort
	// One user that may need many ports gets largeRange. Others get usualRange while a third of all ports is free, and then smallRange.
	largeRange, usualRange, smallRange = 1 << 14, 1 << 10, 1 << 8
)

// portTable has the owner of each local port. TCP, UDP and the identifiers of echo requests share the numbers.
type portTable struct {
	owners map[uint16]*Attachment
	// next is the offset to try first. They go round, as a peer may still hold the last owner's connections.
	next int
}

func (t *portTable) assignRange(a *Attachment, many bool) error {
	free := rangePorts - len(t.owners)
	if many && free > 2*largeRange && t.take(a, largeRange) || free > rangePorts/3 && t.take(a, usualRange) || t.take(a, smallRange) {
		return nil
	}
	return errors.New("the tunnel has no ports left for another sandbox: end one, or make a second file with 'uto-stack wireguard add NAME'")
}

func (t *portTable) take(a *Attachment, size int) bool {
	for range rangePorts / smallRange {
		first := firstRangePort + t.next
		if first+size <= 1<<16 && t.isFree(first, size) {
			a.FirstPort, a.LastPort, t.next = uint16(first), uint16(first+size-1), (t.next+size)%rangePorts
			for i := range size {
				t.owners[uint16(first+i)] = a
			}
			return true
		}
		t.next = (t.next + smallRange) % rangePorts
	}
	return false
}

func (t *portTable) isFree(first, size int) bool {
	for i := range size {
		if t.owners[uint16(first+i)] != nil {
			return false
		}
	}
	return true
}

func (t *portTable) release(a *Attachment) {
	maps.DeleteFunc(t.owners, func(_ uint16, owner *Attachment) bool { return owner == a })
}
