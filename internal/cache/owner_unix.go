//go:build unix

package cache

import (
	"io/fs"
	"os"
	"sync"
	"syscall"
)

// rootUID is the owner of /. In a user namespace that is how the real root
// appears, and whoever owns / can replace any program anyway.
var rootUID = sync.OnceValue(func() int {
	info, err := os.Stat("/")
	if err != nil {
		return 0
	}
	return owner(info)
})

func owner(info fs.FileInfo) int {
	if stat, ok := info.Sys().(*syscall.Stat_t); ok {
		return int(stat.Uid)
	}
	return -1
}

func trustedOwner(info fs.FileInfo) bool {
	uid := owner(info)
	return uid == os.Geteuid() || uid == 0 || uid == rootUID()
}

func othersCanWrite(info fs.FileInfo) bool { return info.Mode()&0o022 != 0 }
