package sandbox

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/uto-stack/uto-stack/internal/netns"
)

const resolvConfPath = "/etc/resolv.conf"

// resolvConf keeps the sandbox's resolv.conf in step with the host's.
//
// A mount of the runtime's would not do, as the kernel removes a mount when the
// file below it is replaced. The runtime starts in a mount namespace of the
// launcher's, where the file can be mounted again.
type resolvConf struct {
	file      *os.File
	text      []byte // as in file
	translate func(hosts []byte) []byte
	// mounts is a thread in that mount namespace.
	mounts  *netns.Namespace
	running sync.WaitGroup
	watch   *pathWatch
}

func followResolvConf(path string, translate func([]byte) []byte, warn func(error)) (_ *resolvConf, err error) {
	c := &resolvConf{translate: translate}
	c.watch, err = watchPath(resolvConfPath)
	if err != nil {
		return nil, err
	}
	if err := c.open(path); err != nil {
		c.close()
		return nil, fmt.Errorf("cannot give the sandbox its %s: %w", resolvConfPath, err)
	}
	c.running.Go(func() {
		for failed := false; c.watch.wait(); {
			err := c.update()
			if err != nil && !failed {
				warn(fmt.Errorf("the sandbox missed a change of %s: %w", resolvConfPath, err))
			}
			failed = err != nil
		}
	})
	return c, nil
}

func (c *resolvConf) open(path string) (err error) {
	c.file, err = os.Create(path)
	if err != nil {
		return err
	}
	if err := c.file.Chmod(0o644); err != nil {
		return err
	}
	c.mounts, err = newMountNamespace()
	if err != nil {
		return err
	}
	return c.update()
}

// newMountNamespace returns a thread whose mounts pass on to the runtime, and never back to the host.
func newMountNamespace() (*netns.Namespace, error) {
	thread, err := netns.Enter(ownNetwork)
	if err != nil {
		return nil, err
	}
	if err := thread.Do(func() error {
		if err := unix.Unshare(unix.CLONE_NEWNS); err != nil {
			return os.NewSyscallError("unshare", err)
		}
		if err := unix.Mount("", "/", "", unix.MS_REC|unix.MS_SLAVE, ""); err != nil {
			return os.NewSyscallError("mount", err)
		}
		return os.NewSyscallError("mount", unix.Mount("", "/", "", unix.MS_REC|unix.MS_SHARED, ""))
	}); err != nil {
		thread.Close()
		return nil, err
	}
	return thread, nil
}

func (c *resolvConf) close() {
	c.watch.interrupt()
	c.running.Wait()
	if c.mounts != nil {
		c.mounts.Close()
	}
	_ = c.file.Close()
	c.watch.close()
}

func (c *resolvConf) update() error {
	hosts, _ := os.ReadFile(resolvConfPath) // to a resolver, a missing one is empty
	if text := c.translate(hosts); !bytes.Equal(text, c.text) {
		// In this order, a reader never finds the file empty.
		if _, err := c.file.WriteAt(text, 0); err != nil {
			return err
		}
		if err := c.file.Truncate(int64(len(text))); err != nil {
			return err
		}
		c.text = text
	}
	if err := c.mounts.Do(c.mount); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil // it is mounted once the host has one
}

// mount covers the host's file. If that is a link, it covers the link itself,
// so that what happens to its target does not matter.
func (c *resolvConf) mount() error {
	own, err := c.file.Stat()
	if err != nil {
		return err
	}
	if seen, err := os.Lstat(resolvConfPath); err != nil || os.SameFile(seen, own) {
		return err
	}
	tree, err := unix.OpenTree(unix.AT_FDCWD, c.file.Name(), unix.OPEN_TREE_CLONE|unix.OPEN_TREE_CLOEXEC)
	if err != nil {
		return os.NewSyscallError("open_tree", err)
	}
	defer func() { _ = unix.Close(tree) }()
	if err := unix.MountSetattr(tree, "", unix.AT_EMPTY_PATH, &unix.MountAttr{Attr_set: unix.MOUNT_ATTR_RDONLY}); err != nil {
		return os.NewSyscallError("mount_setattr", err)
	}
	return os.NewSyscallError("move_mount", unix.MoveMount(tree, "", unix.AT_FDCWD, resolvConfPath, unix.MOVE_MOUNT_F_EMPTY_PATH))
}
