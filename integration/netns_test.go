//go:build integration

package integration

import (
	"net"
	"os"
	"strings"
	"testing"

	"github.com/uto-stack/uto-stack/internal/netns"
)

func TestEnteringANamespaceFindsItsDevices(t *testing.T) {
	h := newHost(t)
	tun, entered := h.TUN("inside0"), enter(t, h.Path())

	find := func() error { _, err := net.InterfaceByName("inside0"); return err }
	entered.Must(find)
	if find() == nil {
		t.Error("the device shows outside its namespace")
	}
	check(t, tun.Close())
	eventually(t, "the device is gone", func() bool { return entered.Do(find) != nil })

	if _, err := netns.Enter(os.DevNull); err == nil || !strings.Contains(err.Error(), "no network namespace") {
		t.Errorf("entering %s gave %v, want that it is no namespace", os.DevNull, err)
	}
}
