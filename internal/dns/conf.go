package dns

import (
	"net/netip"
	"os"
	"strings"

	"github.com/uto-stack/uto-stack/internal/textfile"
)

// Port is where name servers listen.
const Port = 53

// LocalServer is the one that resolvers ask if resolv.conf names none: see resolv.conf(5).
var LocalServer = netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 0, 1}), Port)

// ConfLine is a line of resolv.conf.
type ConfLine struct {
	// Text ends in a newline.
	Text string
	// Keyword is the first word, such as "search".
	Keyword string
	// Server is valid if the line names one.
	Server netip.AddrPort
}

// ParseConf splits a resolv.conf into its lines.
func ParseConf(conf []byte) (lines []ConfLine) {
	conf, _ = textfile.Decode(conf) // It replaces what it cannot decode.
	for text := range strings.Lines(string(conf)) {
		line := ConfLine{Text: strings.TrimRight(text, "\r\n") + "\n"}
		words := append(strings.Fields(text), "", "")
		line.Keyword = words[0]
		if server, err := netip.ParseAddr(words[1]); err == nil && line.Keyword == "nameserver" {
			line.Server = netip.AddrPortFrom(server, Port)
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
