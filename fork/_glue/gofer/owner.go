package gofer

import "gvisor.dev/gvisor/pkg/sentry/kernel/auth"

// HostUser is an ordinary user of the host, whom a user namespace maps to root.
// The kernel shows every other owner there as nobody. The sandbox shows that
// user's own IDs instead, and root's for all others, as programs such as ssh
// accept only files of their user or of root.
type HostUser struct{ UID, GID uint32 }

// Owner is nil unless the sandbox runs in such a namespace. It is set before the
// first mount, and needs directfs.
var Owner *HostUser

// inSandbox translates a file's owner, as the kernel has given it.
func (u *HostUser) inSandbox(uid, gid uint32) (shownUID, shownGID uint32) {
	if u == nil {
		return uid, gid
	}
	if uid == 0 {
		shownUID = u.UID
	}
	if gid == 0 {
		shownGID = u.GID
	}
	return shownUID, shownGID
}

// inNamespace translates the arguments of chown. The namespace has no ID for any
// other group, so a file keeps the one that the host gave it, as in a setgid directory.
func (u *HostUser) inNamespace(uid auth.KUID, gid auth.KGID) (auth.KUID, auth.KGID) {
	if u == nil {
		return uid, gid
	}
	if uid == auth.KUID(u.UID) {
		uid = auth.NoID
	}
	switch gid {
	case auth.KGID(u.GID):
		gid = 0
	case auth.RootKGID:
		gid = auth.NoID
	}
	return uid, gid
}

// translateOwner is called once for a new inode, after gVisor has filled it in.
func (i *directfsInode) translateOwner() {
	uid, gid := Owner.inSandbox(i.uid.Load(), i.gid.Load())
	i.uid.Store(uid)
	i.gid.Store(gid)
}
