package gofer

// linkSynthetic gives another name to a socket or a named pipe, which exists only in the
// sandbox. ssh links its control socket into place, so that no client finds it half made.
func (d *dentry) linkSynthetic() *dentry {
	link := &dentry{inode: d.inode}
	link.refs.Store(1) // its parent's
	d.inode.incRef()
	link.init()
	return link
}
