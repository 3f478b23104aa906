package scenario

import (
	"cmp"
	"math"
	"time"

	"github.com/uto-stack/uto-stack/internal/lab/emulator"
)

const (
	usualSendBuffer = 4 << 20
	// Above manyFlows the sockets take so much memory that only fewBytes are left for full buffers.
	manyFlows, fewBytes = 1000, 256 << 20
	// A lazy sender holds leastHeld and two windows, one sent and one to send. It
	// fills its buffer once that is no larger than eagerShare windows.
	leastHeld, initialWindow, eagerShare = 40 << 10, 10 * (packetSize - headerSize), 8
)

// WritesLazily reports whether the senders write only what TCP may soon send.
// Otherwise they keep their send buffers full, as most programs do.
func (s Scenario) WritesLazily() bool {
	filled := s.held(func(_ Side, buffer int64) int64 { return buffer })
	return filled > mostBuffered || filled > fewBytes && len(s.Flows) > manyFlows
}

// buffered estimates the bytes that the senders of one run hold at once.
func (s Scenario) buffered() int64 {
	lazy, windows := s.WritesLazily(), s.windows()
	return s.held(func(from Side, buffer int64) int64 {
		if !lazy || max(windows[from], initialWindow)*eagerShare >= float64(buffer) {
			return buffer
		}
		return min(buffer, leastHeld+2*int64(windows[from]))
	})
}

// held sums the data in all send buffers, given how much of its buffer a sender uses.
func (s Scenario) held(used func(from Side, buffer int64) int64) (total int64) {
	for _, f := range s.Flows {
		buffer := func(side Side) int64 {
			own := f.Overlay(side)
			if own.whole != nil {
				own.SendBuffer = own.whole.SendBuffer
			}
			return int64(cmp.Or(own.SendBuffer, s.Host(side).SendBuffer, usualSendBuffer))
		}
		largest := cmp.Or(f.Bytes, math.MaxInt64)
		if f.Sizes != nil && f.Request != 0 {
			largest = int64(f.Sizes.most) // Its responses are not drawn yet.
		}
		total += min(used(f.From, buffer(f.From)), largest) + min(buffer(f.From.Other()), f.Request)
	}
	return total
}

// windows estimates the mean window of each side's flows, in bytes: an even
// share of the most that a path holds, and no more than it carries in the run.
func (s Scenario) windows() (windows [2]float64) {
	var (
		senders [2]float64
		added   time.Duration
	)
	for _, f := range s.Flows {
		senders[f.From]++
		added = max(added, 2*f.Delay)
	}
	paths := []emulator.Config{s.Path}
	for _, e := range s.Timeline {
		if e.ChangesPath() {
			paths = append(paths, e.To)
		}
	}
	for _, path := range paths {
		for side, p := range []emulator.Params{path.Up, path.Down} {
			perSecond := float64(p.MeanRate()) / 8
			carried := perSecond * s.Duration.Seconds()
			queue := cmp.Or(perSecond*p.Queue.Seconds(), float64(p.QueuePackets)*packetSize, float64(p.QueueBytes), carried)
			inPath := queue + perSecond*(path.Up.Delay+path.Down.Delay+added).Seconds()
			windows[side] = max(windows[side], min(inPath, carried)/max(senders[side], 1))
		}
	}
	return windows
}
