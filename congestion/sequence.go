package congestion

import "time"

// Seq is a TCP sequence number. It wraps.
type Seq uint32

func (s Seq) before(t Seq) bool { return int32(s-t) < 0 }
func (s Seq) after(t Seq) bool  { return t.before(s) }

// Range is the sequence space from Start up to, but without, End.
type Range struct{ Start, End Seq }

func (r Range) covers(inner Range) bool {
	return inner.Start-r.Start <= r.End-r.Start && inner.End-inner.Start <= r.End-inner.Start
}

func (r Range) overlaps(other Range) bool {
	return r.Start != r.End && r.Start.before(other.End) && other.Start.before(r.End)
}

// Stamp is a value of the timestamps option (RFC 7323). It wraps.
type Stamp uint32

func (s Stamp) before(t Stamp) bool { return int32(s-t) < 0 }

func (s Stamp) since(t Stamp) time.Duration { return time.Duration(int32(s-t)) * granularity }

// Ack is what one incoming segment acknowledges.
type Ack struct {
	// Cumulative must not be past what has been sent.
	Cumulative Seq
	// Blocks are the SACK blocks, unchecked, in the order of the option.
	Blocks []Range
	// Stamp is the segment's timestamp and Echo the one that it echoes, if HasEcho is set.
	Stamp, Echo Stamp
	HasEcho     bool
	// Bare is set if the segment has no data, FIN or change of window, and so
	// may be a duplicate ACK (RFC 5681, 2).
	Bare bool
	// ECE is the flag that echoes a mark (RFC 3168, 6.1.3).
	ECE bool
}

// dsackBlock returns the block that reports data received twice (RFC 2883, 4).
func (a *Ack) dsackBlock() (Range, bool) {
	if len(a.Blocks) == 0 {
		return Range{}, false
	}
	first := a.Blocks[0]
	isDSACK := !first.End.after(a.Cumulative) || len(a.Blocks) > 1 && a.Blocks[1].covers(first)
	return first, isDSACK && first.Start.before(first.End)
}
