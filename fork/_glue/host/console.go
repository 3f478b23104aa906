//uto:when !TTYNode

package host

import (
	"gvisor.dev/gvisor/pkg/abi/linux"
	"gvisor.dev/gvisor/pkg/context"
	"gvisor.dev/gvisor/pkg/fspath"
	"gvisor.dev/gvisor/pkg/sentry/kernel/auth"
	"gvisor.dev/gvisor/pkg/sentry/vfs"
)

const consolePath = "/dev/console"

// console is the terminal that is mounted at consolePath, or nil.
var console *inode

// MountAsConsole gives the terminal a name, which ttyname(3) takes from /proc and checks with stat.
func (t *TTYFileDescription) MountAsConsole(ctx context.Context, namespace *vfs.MountNamespace) error {
	root := namespace.Root(ctx)
	defer root.DecRef(ctx)
	files := root.Mount().Filesystem().VirtualFilesystem()
	creds := auth.NewRootCredentials(auth.CredentialsFromContext(ctx).UserNamespace)
	path := &vfs.PathOperation{Root: root, Start: root, Path: fspath.Parse(consolePath)}
	if err := files.MknodAt(ctx, creds, path, &vfs.MknodOptions{Mode: linux.S_IFCHR}); err != nil {
		return err
	}
	mount := files.NewDisconnectedMount(t.vfsfd.Mount().Filesystem(), t.vfsfd.Dentry(), &vfs.MountOptions{})
	defer mount.DecRef(ctx)
	console = t.inode
	return files.ConnectMountAt(ctx, creds, mount, path)
}
