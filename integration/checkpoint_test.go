//go:build integration

package integration

import (
	"flag"
	"strings"
	"testing"
)

var savingRunsc = flag.String("saving-runsc", "", "absolute `PATH` of an earlier uto-runsc, which makes the checkpoints that this one restores")

const checkpointSettings = "uto=10m,uto-max=2h,lmdr"

func TestRestoreGoesOnWithALiveTransfer(t *testing.T) {
	b := startTransfer(t, checkpointSettings, "")
	b.moveAndAwaitPeer(1)
	b.restoreAndFinish()
}

func TestRestoreResendsWhatWasInFlight(t *testing.T) {
	b := startTransfer(t, checkpointSettings, "")
	b.moveAndAwaitPeer(1)
	before, _ := b.ends()
	b.call("kill", bundleID, "USR2")
	eventually(t, "data is lost", func() bool { client, _ := b.ends(); return client.Timeouts > before.Timeouts+1 })
	b.restoreAndFinish()
}

func TestRestoreKeepsECN(t *testing.T) {
	b := startTransfer(t, checkpointSettings+",ecn", "")
	b.moveAndAwaitPeer(1)
	if client, server := b.ends(); !client.ECN.Negotiated || !server.ECN.Negotiated {
		t.Fatalf("ECN is not agreed between\n%+v\n%+v", client, server)
	}
	b.restoreAndFinish()
}

func TestCheckpointCanLeaveTheSandboxRunning(t *testing.T) {
	b := startTransfer(t, checkpointSettings, "")
	b.call("checkpoint", "--leave-running", "--image-path", t.TempDir(), bundleID)
	b.moveAndAwaitPeer(1)
	b.restoreAndFinish()
}

// moveAndAwaitPeer reports the nth move, and waits until both ends have heard.
func (b *bundle) moveAndAwaitPeer(nth int) {
	b.t.Helper()
	b.call("uto", "moved", bundleID)
	eventually(b.t, "each end knows of the other's move", func() bool {
		client, server := b.ends()
		return client.LMDR.RemoteMoves == nth && server.LMDR.RemoteMoves == nth
	})
}

// restoreAndFinish restores under a runtime without settings, so that all it
// finds has come from the checkpoint.
func (b *bundle) restoreAndFinish() {
	t := b.t
	t.Helper()
	client, server := b.ends()
	image := t.TempDir()
	b.call("checkpoint", "--image-path", image, bundleID)
	b.call("delete", "--force", bundleID)
	b.program, b.flags = runscBinary(t), append(b.flags, "--uto-stack=")
	printed := b.launch("restore", "--image-path", image)

	newClient, newServer := b.ends()
	if newClient.UTO != client.UTO || newClient.LMDR != client.LMDR || newServer.UTO != server.UTO || newServer.LMDR != server.LMDR {
		t.Errorf("restored\n%+v\n%+v\nfrom\n%+v\n%+v", newClient, newServer, client, server)
	}
	if newClient.ECN != client.ECN || newServer.ECN != server.ECN {
		t.Errorf("restored ECN as %+v and %+v, from %+v and %+v", newClient.ECN, newServer.ECN, client.ECN, server.ECN)
	}
	b.moveAndAwaitPeer(2)

	b.call("kill", bundleID, "USR1")
	eventually(t, "the transfer has ended", func() bool { return strings.Contains(printed(), "}") })
	want := `{"intact": true, "idle": [600, 0, 0, 600], "accepted": [1800, 1, 600, 1800], "limited": [600, 0, 0, 7200]}`
	if !strings.Contains(printed(), want) {
		t.Errorf("want the report %s", want)
	}
}
