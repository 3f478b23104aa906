//uto:when runsc/fsgofer:fstatTo lisafs.Statx

package config

import "golang.org/x/sys/unix"

// identify uses statx, as this gofer may not call fstat.
func identify(fd int) (device, inode uint64, err error) {
	var stat unix.Statx_t
	err = unix.Statx(fd, "", unix.AT_EMPTY_PATH, unix.STATX_INO, &stat)
	return unix.Mkdev(stat.Dev_major, stat.Dev_minor), stat.Ino, err
}
