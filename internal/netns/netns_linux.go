package netns

import (
	"errors"
	"fmt"
	"os"
	"runtime"
	"strconv"
	"sync"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// Namespace is a thread inside a network namespace. The sockets, devices and
// processes that the thread makes belong to that namespace.
type Namespace struct {
	work chan func()
	stop func()
}

// New makes a namespace with a loopback interface and no way out. It has no
// name, so nothing is left behind however the process ends.
func New() (*Namespace, error) {
	return start(func() error {
		switch err := unix.Unshare(unix.CLONE_NEWNET); {
		case errors.Is(err, unix.EPERM):
			return errors.New("no permission to make a network namespace: run as root")
		case err != nil:
			return fmt.Errorf("cannot make a network namespace: %w", err)
		}
		return netlink.LinkSetUp(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Name: "lo"}})
	})
}

// Enter joins the namespace at path, such as /run/netns/NAME or /proc/PID/ns/net.
func Enter(path string) (*Namespace, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, fmt.Errorf("cannot enter the network namespace: %w", err)
	}
	defer func() { _ = file.Close() }()
	return start(func() error {
		switch err := unix.Setns(int(file.Fd()), unix.CLONE_NEWNET); {
		case errors.Is(err, unix.EPERM):
			return fmt.Errorf("no permission to enter %s: run as root", path)
		case errors.Is(err, unix.EINVAL):
			return fmt.Errorf("%s is no network namespace: give /run/netns/NAME or /proc/PID/ns/net", path)
		default:
			return os.NewSyscallError("setns", err)
		}
	})
}

// Processes returns the IDs of those in the namespace at path.
func Processes(path string) (pids []int) {
	namespace, err := os.Stat(path)
	if err != nil {
		return nil
	}
	entries, _ := os.ReadDir("/proc")
	for _, entry := range entries {
		pid, _ := strconv.Atoi(entry.Name())
		theirs, err := os.Stat(fmt.Sprintf("/proc/%d/ns/net", pid))
		if err == nil && os.SameFile(theirs, namespace) {
			pids = append(pids, pid)
		}
	}
	return pids
}

func start(enter func() error) (*Namespace, error) {
	n := &Namespace{work: make(chan func())}
	n.stop = sync.OnceFunc(func() { close(n.work) })
	locked := make(chan struct{})
	go n.serve(locked)
	<-locked
	if err := n.Do(enter); err != nil {
		n.Close()
		return nil, err
	}
	return n, nil
}

// serve takes a thread for good, so that the thread ends with it.
func (n *Namespace) serve(locked chan<- struct{}) {
	runtime.LockOSThread()
	if unix.Gettid() == unix.Getpid() {
		// The main thread never ends, and /proc/self shows its namespace.
		// While it is held here, the next goroutine must get another.
		defer runtime.UnlockOSThread()
		other := make(chan struct{})
		go n.serve(other)
		<-other
		close(locked)
		return
	}
	close(locked)
	for f := range n.work {
		f()
	}
}

// Do runs f inside the namespace, one call at a time. Goroutines that f starts
// are outside it.
func (n *Namespace) Do(f func() error) error {
	result := make(chan error)
	n.work <- func() { result <- f() }
	return <-result
}

// Close ends the thread. The kernel removes a namespace from [New] once its
// sockets, devices and processes are gone too.
func (n *Namespace) Close() { n.stop() }
