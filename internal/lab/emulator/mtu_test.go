package emulator

import (
	"slices"
	"testing"
)

func TestRouterAnswersOnlyWithICMPAndAfterHalfARoundTrip(t *testing.T) {
	for _, c := range []struct {
		mtu  int
		icmp bool
		want []arrival
	}{{1000, true, nil}, {999, false, nil}, {999, true, []arrival{{999, 20 * ms}}}} {
		b := newBench(t, Params{Delay: 10 * ms, MTU: c.mtu, ICMP: c.icmp}, 0)
		if err := b.Down.SetParams(Params{Rate: Kbit, Delay: 30 * ms}); err != nil {
			t.Fatal(err)
		}
		var got []arrival
		b.Up.TooBigMessage = func(_ []byte, mtu int) []byte { return make([]byte, mtu) }
		b.Down.Deliver = func(message []byte) { got = append(got, arrival{len(message), b.now}) }
		b.send(1)
		b.runTo(Forever)
		if fits := c.mtu == 1000; !slices.Equal(got, c.want) || fits != (len(b.arrivals) == 1) {
			t.Errorf("%+v: the answers are %v, and the arrivals %v", c, got, b.arrivals)
		}
	}
}
