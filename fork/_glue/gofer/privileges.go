package gofer

import "golang.org/x/sys/unix"

// Confined keeps the sandbox from leaving privileged files on the host, and has
// it obey the host's ACLs. It is set before the first mount, and needs directfs.
var Confined bool

const setID = unix.S_ISUID | unix.S_ISGID

// withoutSetID returns the mode that a file other than a directory gets on the host.
func withoutSetID[Mode ~uint16 | ~uint](mode Mode) Mode {
	if Confined {
		return mode &^ setID
	}
	return mode
}

// dropPrivileges is called before a file is opened. Linux takes set-ID bits and
// capabilities from a file that is written, but not through a shared mapping,
// and not all of them if root writes. So here they go at the open.
func (i *directfsInode) dropPrivileges(flags uint32) error {
	if !Confined || !i.isRegularFile() || flags&(unix.O_WRONLY|unix.O_RDWR|unix.O_TRUNC) == 0 {
		return nil
	}
	var stat unix.Stat_t
	if err := unix.Fstat(i.controlFD, &stat); err != nil {
		return err
	}
	if stat.Mode&setID != 0 {
		if err := unix.Fchmod(i.controlFD, stat.Mode&^(unix.S_IFMT|setID)); err != nil {
			return err
		}
	}
	if _, err := unix.Fgetxattr(i.controlFD, "security.capability", nil); err == nil {
		// The sandbox may not call fremovexattr, but any chown removes capabilities.
		return unix.Fchownat(i.controlFD, "", -1, -1, unix.AT_EMPTY_PATH|unix.AT_SYMLINK_NOFOLLOW)
	}
	return nil
}
