//go:build integration

package integration

import (
	"fmt"
	"net"
	"os"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/uto-stack/uto-stack/internal/netns"
)

func TestEnteringANamespaceFindsItsDevices(t *testing.T) {
	h := newHost(t)
	tun, err := h.namespace.TUN("inside0")
	check(t, err)
	var path string
	check(t, h.do(func() error { path = fmt.Sprintf("/proc/self/task/%d/ns/net", unix.Gettid()); return nil }))
	entered, err := netns.Enter(path)
	check(t, err)
	defer entered.Close()

	find := func() error { _, err := net.InterfaceByName("inside0"); return err }
	check(t, entered.Do(find))
	if find() == nil {
		t.Error("the device shows outside its namespace")
	}
	check(t, tun.Close())
	eventually(t, "the device is gone", func() bool { return entered.Do(find) != nil })

	if _, err := netns.Enter(os.DevNull); err == nil || !strings.Contains(err.Error(), "no network namespace") {
		t.Errorf("entering %s gave %v, want that it is no namespace", os.DevNull, err)
	}
}
