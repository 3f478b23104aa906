package gofer

import (
	"encoding/binary"
	"errors"
	"slices"
	"strings"

	"golang.org/x/sys/unix"
	"gvisor.dev/gvisor/pkg/abi/linux"
	"gvisor.dev/gvisor/pkg/errors/linuxerr"
	"gvisor.dev/gvisor/pkg/sentry/kernel/auth"
	"gvisor.dev/gvisor/pkg/sentry/vfs"
)

// The attribute that holds an ACL has a version, and then entries of a tag,
// permissions and an ID. Those of users come before those of groups.
const (
	aclAttribute = "system.posix_acl_access"
	aclHeaderLen = 4
	aclEntryLen  = 8

	aclUser        = 0x02
	aclOwningGroup = 0x04
	aclGroup       = 0x08
)

// CheckACL judges an access as acl(5) does, where the host's file has an ACL.
// gVisor knows only the mode, whose group bits are then the ACL's mask.
func (d *dentry) CheckACL(creds *auth.Credentials, access vfs.AccessTypes) (judged bool, err error) {
	host, direct := d.inode.impl.(*directfsInode)
	if !Confined || !direct || accessUID(creds) == auth.KUID(host.uid.Load()) || creds.HasSelfCapability(linux.CAP_DAC_OVERRIDE) {
		return false, nil
	}
	mode := host.mode.Load()
	mask, others := vfs.AccessTypes(mode>>3&7), vfs.AccessTypes(mode&7)
	if mask == 0 { // Linux too ignores the ACL then
		return false, nil
	}
	if Owner != nil {
		// A user namespace hides the IDs of the user's other groups. The sandbox has
		// only that user's rights, so the host refuses what these bits do not grant it.
		return access&mask == access, nil
	}
	acl, err := host.readACL()
	if len(acl) <= aclHeaderLen {
		return err != nil, err
	}
	if access&others == access && !anyEntry(acl, creds, auth.KGID(host.gid.Load()), 0) ||
		access&mask == access && anyEntry(acl, creds, auth.KGID(host.gid.Load()), access) {
		return true, nil
	}
	return true, linuxerr.EACCES
}

// checkAttributeACL guards a user's extended attributes, which need the same rights as the content (xattr(7)).
func (d *dentry) checkAttributeACL(creds *auth.Credentials, name string, access vfs.AccessTypes) (err error) {
	if strings.HasPrefix(name, linux.XATTR_USER_PREFIX) {
		_, err = d.CheckACL(creds, access)
	}
	return err
}

// readACL returns nothing for a file that has none.
func (i *directfsInode) readACL() ([]byte, error) {
	size, err := unix.Fgetxattr(i.controlFD, aclAttribute, nil)
	// EBADF is for a link or a socket. The host itself checks a connection.
	if errors.Is(err, unix.ENODATA) || errors.Is(err, unix.EOPNOTSUPP) || errors.Is(err, unix.EBADF) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	acl := make([]byte, size)
	size, err = unix.Fgetxattr(i.controlFD, aclAttribute, acl)
	if err != nil {
		return nil, err
	}
	return acl[:min(size, len(acl))], nil
}

// anyEntry reports whether the user's entry allows the access or, if there is
// none, the entry of one of the user's groups.
func anyEntry(acl []byte, creds *auth.Credentials, owningGroup auth.KGID, access vfs.AccessTypes) bool {
	for entry := range slices.Chunk(acl[aclHeaderLen:], aclEntryLen) {
		tag, id := binary.LittleEndian.Uint16(entry), binary.LittleEndian.Uint32(entry[4:])
		allows := vfs.AccessTypes(binary.LittleEndian.Uint16(entry[2:]))&access == access
		switch {
		case tag == aclUser && auth.KUID(id) == accessUID(creds):
			return allows
		case !allows:
		case tag == aclOwningGroup && creds.InGroup(owningGroup), tag == aclGroup && creds.InGroup(auth.KGID(id)):
			return true
		}
	}
	return false
}
