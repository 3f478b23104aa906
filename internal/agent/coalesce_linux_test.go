package agent

import (
	"bytes"
	"slices"
	"testing"
	"testing/synctest"
	"time"
)

func TestCoalescerHoldsBackOnlyABulkTransfer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var written, sent [][]byte
		c := &coalescer{send: func(messages [][]byte) {
			for _, message := range messages {
				sent = append(sent, slices.Clone(message))
			}
		}}
		wantHeld := func(when string, want int) {
			t.Helper()
			c.mu.Lock()
			defer c.mu.Unlock()
			if held := len(written) - len(sent); held != want {
				t.Fatalf("%s, %d messages are held back, want %d", when, held, want)
			}
		}
		write := func(count, size int) {
			for range count {
				header, part := []byte{0xff}, bytes.Repeat([]byte{byte(len(written))}, size/2)
				written = append(written, slices.Concat(header, part, part))
				c.write(header, slices.Values([][][]byte{{part, part}}))
			}
		}
		const large = coalesceBytes / 8
		write(7, large)
		wantHeld("at the start", 0)
		write(7, large)
		wantHeld("in a bulk transfer", 7)
		write(1, large)
		wantHeld("at the limit", 0)
		write(2, large)
		write(1, 100)
		wantHeld("after a small batch", 0)
		write(2, large)
		time.Sleep(coalesceDelay + 1)
		wantHeld("after the delay", 0)
		time.Sleep(bulkGap)
		write(1, large)
		wantHeld("after a pause", 0)
		if !slices.EqualFunc(sent, written, bytes.Equal) {
			t.Error("the messages have changed, or their order")
		}
	})
}
