package relay

import "testing"

func TestSharesLeaveRoomHoweverManyAreGreedy(t *testing.T) {
	const size = 20_000
	whole := NewLimit(size)
	for user := range int64(100) {
		share := whole.Share(2, size)
		for share.Take(1) {
		}
		if free := size - whole.Used(); free < size/(4*(user+1)) || user == 0 && share.Used() != size/2 {
			t.Fatalf("user %d took %d, and left %d", user, share.Used(), free)
		}
	}
}
