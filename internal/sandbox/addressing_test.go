package sandbox

import (
	"testing"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

func TestOnlyTheUsersRoutesAreSaved(t *testing.T) {
	for name, c := range map[string]struct {
		header unix.RtMsg
		want   bool
	}{
		"a static route":     {unix.RtMsg{Protocol: unix.RTPROT_BOOT, Flags: unix.RTNH_F_ONLINK}, false},
		"an address's route": {unix.RtMsg{Protocol: unix.RTPROT_KERNEL}, true},
		"a cached path MTU":  {unix.RtMsg{Flags: unix.RTM_F_CLONED}, true},
	} {
		if got := madeByKernel((&nl.RtMsg{RtMsg: c.header}).Serialize()); got != c.want {
			t.Errorf("%s: madeByKernel = %v, want %v", name, got, c.want)
		}
	}
}
