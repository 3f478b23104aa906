package resolve

import (
	"net/netip"
	"os"
	"strings"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

const dnsPort = 53

// LocalServer is the one that resolvers ask if resolv.conf names none: see resolv.conf(5).
var LocalServer = netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 0, 1}), dnsPort)

// ConfLine is a line of resolv.conf.
type ConfLine struct {
	// Text includes the line's end.
	Text string
	// Server is valid if the line names one.
	Server netip.AddrPort
}

// ParseConf splits a resolv.conf into its lines.
func ParseConf(conf []byte) (lines []ConfLine) {
	if text, _, err := transform.Bytes(unicode.BOMOverride(transform.Nop), conf); err == nil {
		conf = text
	}
	for text := range strings.Lines(strings.ReplaceAll(string(conf), "\r\n", "\n")) {
		line := ConfLine{Text: text}
		if words := strings.Fields(text); len(words) > 1 && words[0] == "nameserver" {
			if server, err := netip.ParseAddr(words[1]); err == nil {
				line.Server = netip.AddrPortFrom(server, dnsPort)
			}
		}
		lines = append(lines, line)
	}
	return lines
}

// HostServers returns the servers that the resolv.conf at path names now.
func HostServers(path string) (servers []netip.AddrPort) {
	conf, _ := os.ReadFile(path) // A missing file names none.
	for _, line := range ParseConf(conf) {
		if line.Server.IsValid() {
			servers = append(servers, line.Server)
		}
	}
	if len(servers) == 0 {
		return []netip.AddrPort{LocalServer}
	}
	return servers
}
