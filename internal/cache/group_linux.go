package cache

import (
	"io/fs"
	"os"
	"strconv"
	"strings"
	"sync"
	"syscall"
)

// onlyOwnGroupCanWrite is false of a file with an ACL, as its group's bits are
// then the limit for other users too.
func onlyOwnGroupCanWrite(path string, info fs.FileInfo) bool {
	stat, ok := info.Sys().(*syscall.Stat_t)
	if !ok || info.Mode()&0o002 != 0 || int(stat.Gid) != os.Getegid() || !hasOwnGroup() {
		return false
	}
	_, err := syscall.Getxattr(path, "system.posix_acl_access", nil)
	return err != nil
}

var hasOwnGroup = sync.OnceValue(func() bool {
	users, _ := os.ReadFile("/etc/passwd") // What cannot be read names no user.
	groups, _ := os.ReadFile("/etc/group")
	return isOwnGroup(string(users), string(groups), strconv.Itoa(os.Geteuid()), strconv.Itoa(os.Getegid()))
})

// isOwnGroup reports whether a group bears the user's name and has no other
// member. Package os/user cannot list a group's members.
func isOwnGroup(users, groups, uid, gid string) (own bool) {
	var name string
	for line := range strings.Lines(users) {
		switch fields := strings.Split(line, ":"); {
		case len(fields) < 4 || fields[3] != gid:
		case fields[2] != uid:
			return false
		default:
			name = fields[0]
		}
	}
	for line := range strings.Lines(groups) {
		if fields := strings.Split(strings.TrimSpace(line), ":"); len(fields) == 4 && fields[2] == gid {
			if fields[0] != name || fields[3] != "" && fields[3] != name {
				return false
			}
			own = true
		}
	}
	return own
}
