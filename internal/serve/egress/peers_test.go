package egress

import (
	"testing"
	"testing/synctest"
	"time"
)

type sendBuffer struct{ held int }

func (b *sendBuffer) BufferedBytes() int { return b.held }

// Time stands still in the bubble, as if the host were infinitely fast.
func TestBuffersBecomeScarceHoweverFastTheyFill(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const share, write = 16 << 20, 64 << 10
		p, stalled := &peer{share: share, conns: map[buffers]struct{}{}}, new(sendBuffer)
		p.add(stalled)
		for stalled.held < share && !p.scarce(write) {
			stalled.held += write
		}
		if stalled.held < share/2 || stalled.held > share*3/4 {
			t.Errorf("buffers became scarce at %d bytes, want a little over half of %d", stalled.held, share)
		}

		stalled.held = 0
		time.Sleep(measureInterval)
		if p.scarce(0) {
			t.Error("buffers that have drained are still scarce")
		}
	})
}
