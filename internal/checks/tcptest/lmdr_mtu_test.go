package tcptest

import (
	"testing"
	"time"

	"github.com/uto-stack/uto-stack/internal/lab/emulator"
)

func TestMoveForgetsThePathMTUAndLinkUpDoesNot(t *testing.T) {
	const narrow, wide = 1000, 1500
	eachMover(t, func(t *testing.T, pick func(*pair) (end, end)) {
		p := setup{}.connect(t, roomy(10*emulator.Mbit), withLMDR, withLMDR)
		p.narrow(narrow)
		// Room for the option is kept free on segments without it.
		expectSize := func(what string, mtu int) {
			t.Helper()
			p.Run(time.Second)
			p.local.Send(20_000)
			p.expectDelivery(p.local, p.peer, 900*ms)
			data := p.sent(0).Data()
			largest := 0
			for _, s := range data[len(data)-3:] {
				largest = max(largest, s.Size)
			}
			between(t, "the largest packet "+what, largest, mtu-4, mtu)
		}
		mover, _ := pick(p)
		expectSize("on the narrow path", narrow)
		mover.host.Moved()
		expectSize("on another narrow path", narrow)
		p.narrow(wide)
		mover.host.LinkUp()
		expectSize("after link-up", narrow)
		mover.host.Moved()
		expectSize("on the wide path", wide)
	})
}
