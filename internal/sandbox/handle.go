package sandbox

import (
	"errors"

	"golang.org/x/sys/unix"

	"github.com/uto-stack/uto-stack/internal/netns"
)

const (
	ownNetwork = "/proc/thread-self/ns/net"
	// initialUserNamespace is the inode number that Linux fixes for it.
	initialUserNamespace = 0xeffffffd
)

// namespaceHandle finds a network namespace from outside, whatever holds it,
// without keeping it alive. A search of /proc would miss one that is held in
// another container.
type namespaceHandle struct {
	Type  int32
	Bytes []byte
	// UserNamespace is the inode number of the one in which the handle was made.
	UserNamespace uint64
}

// ownHandle returns that of the calling thread's network namespace, or nil if
// there is none to be had, as before Linux 6.18.
func ownHandle() *namespaceHandle {
	handle, _, err := unix.NameToHandleAt(unix.AT_FDCWD, ownNetwork, unix.AT_SYMLINK_FOLLOW)
	var user unix.Stat_t
	if err != nil || unix.Stat("/proc/self/ns/user", &user) != nil {
		return nil
	}
	return &namespaceHandle{handle.Type(), handle.Bytes(), user.Ino}
}

// gone reports whether the namespace is known to exist no more.
func (h *namespaceHandle) gone() bool {
	return h != nil && errors.Is(h.find(), unix.ESTALE) && h.mayFind()
}

// mayFind reports whether this process may find the namespace: to one that
// may not, Linux says that it has gone. A new namespace serves as the test.
func (h *namespaceHandle) mayFind() bool {
	namespace, err := netns.New()
	if err != nil {
		return false
	}
	defer namespace.Close()
	var alive *namespaceHandle
	_ = namespace.Do(func() error { alive = ownHandle(); return nil })
	return alive != nil && alive.find() == nil &&
		(alive.UserNamespace == h.UserNamespace || alive.UserNamespace == initialUserNamespace)
}

func (h *namespaceHandle) find() error {
	// Any namespace's descriptor names the file system of them all.
	fileSystem, err := unix.Open(ownNetwork, unix.O_RDONLY|unix.O_CLOEXEC, 0)
	if err != nil {
		return err
	}
	defer func() { _ = unix.Close(fileSystem) }()
	found, err := unix.OpenByHandleAt(fileSystem, unix.NewFileHandle(h.Type, h.Bytes), unix.O_RDONLY|unix.O_CLOEXEC)
	if err != nil {
		return err
	}
	return unix.Close(found)
}
