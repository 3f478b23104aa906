//uto:when !runsc/fsgofer:fstatTo lisafs.Statx

package config

import "golang.org/x/sys/unix"

// identify uses fstat, as this gofer may not call statx.
func identify(fd int) (device, inode uint64, err error) {
	var stat unix.Stat_t
	err = unix.Fstat(fd, &stat)
	return stat.Dev, stat.Ino, err
}
