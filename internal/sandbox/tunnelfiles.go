package sandbox

import (
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"

	"github.com/uto-stack/uto-stack/internal/dns"
	"github.com/uto-stack/uto-stack/internal/tunnel/wgconf"
)

// tunnelResolvConf returns the resolv.conf of a sandbox behind a tunnel, and its servers.
// For a file with no servers it is the host's, as under wg-quick, but for the servers that only the host can reach.
func tunnelResolvConf(file *wgconf.File, hosts []byte) (text []byte, servers []netip.Addr) {
	servers = file.DNS
	for _, server := range servers {
		text = fmt.Appendf(text, "nameserver %v\n", server)
	}
	if len(file.DNS) == 0 {
		for _, line := range dns.ParseConf(hosts) {
			switch server := line.Server.Addr(); {
			case server.IsGlobalUnicast():
				text, servers = append(text, line.Text...), append(servers, server)
			case line.Keyword == "options", len(file.Search) == 0 && (line.Keyword == "search" || line.Keyword == "domain"):
				text = append(text, line.Text...)
			}
		}
	}
	if len(file.Search) > 0 {
		text = fmt.Appendf(text, "search %s\n", strings.Join(file.Search, " "))
	}
	return text, servers
}

const passwdPath = "/etc/passwd"

// passwdWithOwnUser returns the host's passwd with the launcher's user added, or nil if there
// is none to add. The program cannot ask a service such as SSSD, and ssh needs its user's entry.
func passwdWithOwnUser() []byte {
	uid := strconv.Itoa(os.Geteuid())
	text, err := os.ReadFile(passwdPath)
	if err != nil || regexp.MustCompile(`(?m)^[^:\n]*:[^:\n]*:`+uid+":").Match(text) {
		return nil
	}
	entry, err := exec.Command("getent", "passwd", uid).Output()
	if err != nil {
		return nil
	}
	return append(entry, text...)
}

// hideable returns the real path of a file that the program would see. A pipe, as from <(...), has none.
func hideable(path string) (resolved string, ok bool) {
	resolved, err := filepath.Abs(path)
	if err == nil {
		resolved, err = filepath.EvalSymlinks(resolved)
	}
	if err != nil {
		return "", false
	}
	info, err := os.Stat(resolved)
	return resolved, err == nil && info.Mode().IsRegular() && fitsSpec(resolved)
}
