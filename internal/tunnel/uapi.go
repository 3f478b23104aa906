package tunnel

import (
	"encoding/hex"
	"fmt"
	"net/netip"
	"strconv"
	"strings"
	"time"

	"github.com/uto-stack/uto-stack/internal/tunnel/wgconf"
)

// wireguard-go is set and read through the text of https://www.wireguard.com/xplatform/.

func interfaceSettings(file *wgconf.File) string {
	return fmt.Sprintf("private_key=%x\nlisten_port=%d\nfwmark=%d\n", file.PrivateKey[:], file.ListenPort, file.FwMark)
}

func peerSettings(p wgconf.Peer) string {
	var text strings.Builder
	fmt.Fprintf(&text, "public_key=%x\npreshared_key=%x\npersistent_keepalive_interval=%d\nreplace_allowed_ips=true\n",
		p.PublicKey[:], p.PresharedKey[:], p.PersistentKeepalive)
	for _, prefix := range p.AllowedIPs {
		fmt.Fprintf(&text, "allowed_ip=%v\n", prefix)
	}
	return text.String()
}

func endpointSetting(key wgconf.Key, endpoint netip.AddrPort) string {
	return fmt.Sprintf("public_key=%x\nupdate_only=true\nendpoint=%v\n", key[:], endpoint)
}

// status is what wireguard-go knows of a peer. Only authenticated messages change it.
type status struct {
	endpoint netip.AddrPort
	// handshakeAt is by the wall clock, and zero before the first handshake.
	handshakeAt time.Time
	received    uint64
}

func parseStatus(text string) map[wgconf.Key]*status {
	peers, current := map[wgconf.Key]*status{}, new(status)
	for line := range strings.Lines(text) {
		switch name, value, _ := strings.Cut(strings.TrimSpace(line), "="); name {
		case "public_key":
			var key wgconf.Key
			_, _ = hex.Decode(key[:], []byte(value))
			current = new(status)
			peers[key] = current
		case "endpoint":
			current.endpoint, _ = netip.ParseAddrPort(value)
		case "last_handshake_time_sec":
			if seconds, _ := strconv.ParseInt(value, 10, 64); seconds != 0 {
				current.handshakeAt = time.Unix(seconds, 0)
			}
		case "last_handshake_time_nsec":
			nanoseconds, _ := strconv.ParseInt(value, 10, 64)
			current.handshakeAt = current.handshakeAt.Add(time.Duration(nanoseconds))
		case "rx_bytes":
			current.received, _ = strconv.ParseUint(value, 10, 64)
		}
	}
	return peers
}
