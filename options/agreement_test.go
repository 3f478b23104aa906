package options

import (
	"testing"
	"time"
)

func TestRestoredExchangeGoesOnWithItsPeer(t *testing.T) {
	uto, lmdr := UTO{Enabled: true, Advertise: time.Hour}, LMDR{Enabled: true}
	var saved, peer, restored Exchange
	for _, x := range []*Exchange{&saved, &peer, &restored} {
		x.Configure(uto, lmdr)
	}
	peer.ReceiveSYN(saved.AppendSYN(nil, false, false))
	saved.ReceiveSYN(peer.AppendSYN(nil, true, false))
	saved.Establish(2, 1)
	peer.Establish(1, 2)
	peer.Moved()
	saved.Receive(peer.Append(nil, Segment{}))
	saved.Moved()

	restored.Restore(saved.Agreement())
	if restored.Agreement() != saved.Agreement() || restored.Remote() != time.Hour {
		t.Errorf("restored %+v from %+v", restored.Agreement(), saved.Agreement())
	}
	if restored.Receive(peer.Append(nil, Segment{})) {
		t.Error("the peer's old move counts again")
	}
	if !peer.Receive(restored.Append(nil, Segment{})) {
		t.Error("the move before the checkpoint never reaches the peer")
	}
}
