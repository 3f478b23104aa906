package share

import (
	"errors"
	"maps"
)

// The ranges take the ports from firstRangePort up. TCP can use each port once for each destination.
const (
	firstRangePort = 1 << 14
	rangeSize      = 1 << 10
	ranges         = (1<<16 - firstRangePort) / rangeSize
)

// portTable has the owner of each local port. TCP, UDP and the identifiers of echo requests share the numbers.
type portTable struct {
	owners map[uint16]*Attachment
	// next is the range to try first. They go round, as a peer may still hold the last owner's connections.
	next int
}

func (t *portTable) assignRange(a *Attachment) error {
	for range ranges {
		first := uint16(firstRangePort + t.next*rangeSize)
		t.next = (t.next + 1) % ranges
		if t.isRangeFree(first) {
			a.FirstPort, a.LastPort = first, first+rangeSize-1
			for i := range uint16(rangeSize) {
				t.owners[first+i] = a
			}
			return nil
		}
	}
	return errors.New("the tunnel has no ports left for another sandbox: end one, or make a second file with 'uto-stack wireguard add NAME'")
}

func (t *portTable) isRangeFree(first uint16) bool {
	for i := range uint16(rangeSize) {
		if t.owners[first+i] != nil {
			return false
		}
	}
	return true
}

func (t *portTable) release(a *Attachment) {
	maps.DeleteFunc(t.owners, func(_ uint16, owner *Attachment) bool { return owner == a })
}
