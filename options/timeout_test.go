package options

import (
	"testing"
	"time"
)

func TestTimeoutRule(t *testing.T) {
	const s, m, h = time.Second, time.Minute, time.Hour
	for name, c := range map[string]struct {
		uto          UTO
		remote, want time.Duration
	}{
		"ours by default":        {UTO{}, 0, 15 * m},
		"the peer's if longer":   {UTO{}, h, h},
		"ours if longer":         {UTO{Advertise: 2 * h}, h, 2 * h},
		"lower limit":            {UTO{Advertise: s}, 2 * s, 100 * s},
		"upper limit":            {UTO{}, 72 * h, 24 * h},
		"upper limit binds ours": {UTO{Advertise: 2 * h, Max: h}, 0, h},
		"low upper limit":        {UTO{Advertise: s, Max: 10 * s}, 0, 10 * s},
		"high lower limit":       {UTO{Min: 48 * h}, 0, 48 * h},
		"not changeable":         {UTO{Fixed: true}, h, 15 * m},
		"we do not care":         {UTO{Draft03: true, DontCare: true}, 5 * m, 5 * m},
		"neither cares":          {UTO{Draft03: true, DontCare: true}, 0, 100 * s},
	} {
		c.uto.Enabled = true
		if got := c.uto.Timeout(c.remote); got != c.want {
			t.Errorf("%s: timeout is %v, want %v", name, got, c.want)
		}
	}
	if got := (UTO{}).Timeout(h); got != 0 {
		t.Errorf("with UTO off the timeout is %v, want none", got)
	}
}

func TestTimeoutExceedsRTO(t *testing.T) {
	for _, p := range []Timeouts{{Adopted: time.Second}, {Explicit: time.Second, Adopted: time.Hour}} {
		p.RTO = 2 * time.Second
		if got := p.Timeout(); got <= p.RTO || got > 2*p.RTO {
			t.Errorf("%+v gives %v, want a little over the RTO", p, got)
		}
	}
}

func TestZeroFromThePeer(t *testing.T) {
	seconds, minutes := []byte{28, 4, 0, 0}, []byte{28, 4, 0x80, 0}
	for name, c := range map[string]struct {
		draft03 bool
		option  []byte
		want    time.Duration
	}{
		"zero seconds is ignored":              {false, seconds, time.Hour},
		"zero minutes is ignored":              {false, minutes, time.Hour},
		"draft -03: zero seconds is no wish":   {true, seconds, 0},
		"draft -03: zero minutes is reserved ": {true, minutes, time.Hour},
	} {
		var x Exchange
		x.Configure(UTO{Enabled: true, Draft03: c.draft03}, LMDR{})
		x.ReceiveSYN(appendUTO(nil, encodeUTO(time.Hour)))
		x.Receive(c.option)
		if x.Remote() != c.want {
			t.Errorf("%s: REMOTE_UTO is %v, want %v", name, x.Remote(), c.want)
		}
	}
}
