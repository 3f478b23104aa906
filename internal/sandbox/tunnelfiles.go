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

	"github.com/uto-stack/uto-stack/internal/serve/wireguard/wgconf"
)

// tunnelResolvConf returns the resolv.conf of a sandbox behind a tunnel, and its servers.
// For a file with no servers, it keeps those of the host's that mean something elsewhere.
func tunnelResolvConf(file *wgconf.File, hosts []byte) (text []byte, servers []netip.Addr) {
	servers, search := file.DNS, file.Search
	if len(servers) == 0 {
		for line := range strings.Lines(strings.TrimPrefix(string(hosts), "\ufeff")) {
			switch words := strings.Fields(line); {
			case len(words) < 2:
			case words[0] == "nameserver":
				if server, err := netip.ParseAddr(words[1]); err == nil && server.IsGlobalUnicast() {
					servers = append(servers, server)
				}
			case (words[0] == "search" || words[0] == "domain") && len(file.Search) == 0:
				search = words[1:]
			}
		}
	}
	for _, server := range servers {
		text = fmt.Appendf(text, "nameserver %v\n", server)
	}
	if len(search) > 0 {
		text = fmt.Appendf(text, "search %s\n", strings.Join(search, " "))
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
