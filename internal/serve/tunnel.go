package serve

import (
	"context"
	"fmt"
	"net/netip"
	"os"
	"slices"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip"
	gvisorstack "gvisor.dev/gvisor/pkg/tcpip/stack"

	"github.com/uto-stack/uto-stack/internal/tunnel"
	"github.com/uto-stack/uto-stack/internal/tunnel/wgconf"
)

const (
	// settleTime is how long a file must stay the same before it counts as written.
	settleTime = 100 * time.Millisecond
	// longestRead bounds the wait for a file that keeps changing, or whose file system hangs.
	longestRead = 3 * time.Second
	// resetGrace is how long a peer that goes keeps its session. Its resets may need a WireGuard
	// handshake first, and a second try after a challenge ACK (RFC 5961, 3.2).
	resetGrace = 500 * time.Millisecond
	// resetBatch is how many resets are sent before a pause, in which the link and the peer take them.
	resetBatch = 64
)

// reloadPeers gives the tunnel the peers that its file has now.
func (s *server) reloadPeers(ctx context.Context, log func(line string)) {
	former := *s.peers.Load()
	file, err := readAgain(ctx, s.Link.Name)
	if err == nil {
		err = checkSameTunnel(s.Link.Name, s.LinkOptions.WireGuard.File, file)
	}
	if err == nil {
		err = s.replacePeers(ctx, former, file.Peers)
	}
	if err != nil {
		log(fmt.Sprintf("warning: the peers stay as they were: %v", err))
		return
	}
	s.peers.Store(&file.Peers)
	for _, name := range unappliedLines(s.LinkOptions.WireGuard.File, file) {
		log(fmt.Sprintf("warning: %s has another %s: start serve again to use it", s.Link.Name, name))
	}
	for _, warning := range file.Warnings {
		log("warning: " + warning)
	}
	for _, line := range describeChanges(former, file.Peers) {
		log(line)
	}
	log(fmt.Sprintf("read the peers of %s again: there are %d", s.Link.Name, len(file.Peers)))
}

// readAgain reads a file once its writer has finished, and never waits for long.
func readAgain(ctx context.Context, path string) (*wgconf.File, error) {
	ctx, cancel := context.WithTimeout(ctx, longestRead)
	defer cancel()
	var file *wgconf.File
	done := make(chan error, 1)
	go func() {
		for ctx.Err() == nil {
			before, err := os.Stat(path)
			if err == nil && !before.Mode().IsRegular() {
				done <- fmt.Errorf("%s is not a regular file, so it cannot be read again: start serve again to change the peers", path)
				return
			}
			file, err = wgconf.Read(path)
			time.Sleep(settleTime)
			if after, _ := os.Stat(path); isUnchanged(before, after) {
				done <- err
				return
			}
		}
	}()
	select {
	case err := <-done:
		return file, err
	case <-ctx.Done():
		return nil, fmt.Errorf("%s kept changing or could not be read within %v: send SIGHUP again", path, longestRead)
	}
}

// isUnchanged takes nil for a file that is missing.
func isUnchanged(before, after os.FileInfo) bool {
	if before == nil || after == nil {
		return before == after
	}
	return os.SameFile(before, after) && before.Size() == after.Size() && before.ModTime().Equal(after.ModTime())
}

// checkSameTunnel refuses a file whose peers are meant for another tunnel.
func checkSameTunnel(path string, first, file *wgconf.File) error {
	if file.PrivateKey != first.PrivateKey || file.ListenPort != first.ListenPort || !slices.Equal(file.Addrs, first.Addrs) {
		return fmt.Errorf("%s has another PrivateKey, ListenPort or Address: start serve again to use it", path)
	}
	return nil
}

// unappliedLines names the other lines that have changed, and that count only at the start.
func unappliedLines(first, file *wgconf.File) (names []string) {
	if file.MTU != first.MTU {
		names = append(names, "MTU")
	}
	if file.FwMark != first.FwMark {
		names = append(names, "FwMark")
	}
	if file.TCPPort != first.TCPPort || !slices.Equal(file.Settings, first.Settings) {
		names = append(names, "line of uto-stack-settings")
	}
	if !slices.Equal(file.DNS, first.DNS) || !slices.Equal(file.Search, first.Search) {
		names = append(names, "DNS")
	}
	return names
}

// describeChanges names peers by their addresses, because a private key may stand in a public one's place.
func describeChanges(former, next []wgconf.Peer) (lines []string) {
	name := func(p wgconf.Peer) string { return "the peer with AllowedIPs " + fmt.Sprint(p.AllowedIPs) }
	gone := make(map[wgconf.Key]wgconf.Peer)
	for _, p := range former {
		gone[p.PublicKey] = p
	}
	var others []string
	for _, p := range next {
		if was, stays := gone[p.PublicKey]; !stays {
			others = append(others, "added "+name(p))
		} else if !slices.Equal(was.AllowedIPs, p.AllowedIPs) {
			others = append(others, fmt.Sprintf("%s now has %v", name(was), p.AllowedIPs))
		}
		delete(gone, p.PublicKey)
	}
	for _, p := range former {
		if _, isGone := gone[p.PublicKey]; isGone {
			lines = append(lines, "removed "+name(p))
		}
	}
	return append(lines, others...)
}

// replacePeers first ends all that belongs to the addresses that lose their peer. Otherwise that
// peer's programs would wait for ever, and the next device with the address would be sent their data.
func (s *server) replacePeers(ctx context.Context, former, next []wgconf.Peer) error {
	lost := func(a netip.Addr) bool {
		was := tunnel.KeyOf(former, a)
		return was != wgconf.Key{} && was != tunnel.KeyOf(next, a) && !a.IsLoopback() && !holds(s.Addrs, a)
	}
	defer s.link.Block(lost)()
	if s.disown(lost) > 0 {
		select {
		case <-time.After(resetGrace):
		case <-ctx.Done():
		}
	}
	defer s.disown(lost) // for what the host's clients have opened meanwhile
	return s.link.Tunnel().SetPeers(next)
}

// disown resets the connections of some addresses, in any state, and ends their UDP mappings.
// It returns the number of connections.
func (s *server) disown(lost func(netip.Addr) bool) (count int) {
	if s.relays.gateway != nil {
		count = s.relays.gateway.Disown(lost)
	}
	for _, registered := range s.stack.GVisor().RegisteredEndpoints() {
		// Unlike GetRemoteAddress, Info also answers during a handshake.
		id := registered.(tcpip.Endpoint).Info().(*gvisorstack.TransportEndpointInfo).ID
		if remote, _ := netip.AddrFromSlice(id.RemoteAddress.AsSlice()); lost(remote.Unmap()) {
			registered.Abort()
			count++
			if count%resetBatch == 0 {
				time.Sleep(time.Millisecond)
			}
		}
	}
	return count
}
