package sandbox

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"

	"golang.org/x/sys/unix"

	"github.com/uto-stack/uto-stack/internal/netns"
	"github.com/uto-stack/uto-stack/internal/sandbox/hostnet"
)

// network is the namespace whose interfaces the sandbox takes over.
type network struct {
	// path is empty for a new one, with no interfaces.
	path string
	// hidden, unless empty, is a directory that the program must not see.
	hidden string
	// etc maps files of the host to the files that replace them.
	etc map[string]string
	// held keeps a private namespace, which has no name, alive.
	held     *os.File
	dns      *hostnet.DNSRelay
	nat      *hostnet.NAT
	resolver *resolvConf
}

// start starts the runtime where it sees the sandbox's resolv.conf.
func (n *network) start(runtime *exec.Cmd) error {
	if n.resolver == nil {
		return runtime.Start()
	}
	return n.resolver.mounts.Do(runtime.Start)
}

func (n *network) close() {
	if n.resolver != nil {
		n.resolver.close()
	}
	if n.nat != nil {
		n.nat.Close()
	}
	if n.dns != nil {
		n.dns.Close()
	}
	if n.held != nil {
		_ = n.held.Close()
	}
}

// connect makes a private namespace with an uplink to the host.
func (n *network) connect(r *record, say func(string)) (err error) {
	r.Namespace, err = namespaceCookie()
	if err != nil {
		return err
	}
	r.Handle = ownHandle()
	inside, err := netns.New()
	if err != nil {
		return err
	}
	defer inside.Close()
	if err := inside.Do(func() (err error) { n.held, err = os.Open(ownNetwork); return err }); err != nil {
		return err
	}
	n.path = fmt.Sprintf("/proc/%d/fd/%d", os.Getpid(), n.held.Fd())

	r.Uplink, err = hostnet.Plan(r.id(), r.otherUplinks())
	if err != nil {
		return err
	}
	if err := r.save(); err != nil {
		return err
	}
	warn := func(err error) { say(fmt.Sprint("warning: ", err)) }
	n.dns = hostnet.NewDNSRelay(r.Uplink)
	n.resolver, err = followResolvConf(r.path("resolv.conf"), n.dns.Configure, warn)
	if err != nil {
		return err
	}
	if err := r.Uplink.Connect(inside, int(n.held.Fd()), n.dns); err != nil {
		return err
	}
	n.nat, err = r.Uplink.Translate(n.dns, warn)
	return err
}

// borrowed is a namespace of the user's, as it was before the run.
type borrowed struct {
	Path       string
	Addressing addressing
}

// borrow takes the namespace that "ip netns" knows by name, or the one at a path.
func (n *network) borrow(r *record, name string) (err error) {
	if filepath.Base(name) == name {
		n.path, n.etc = filepath.Join("/run/netns", name), map[string]string{}
		files, _ := os.ReadDir(filepath.Join("/etc/netns", name)) // as ip-netns(8) does
		for _, file := range files {
			n.etc[filepath.Join("/etc", file.Name())] = filepath.Join("/etc/netns", name, file.Name())
		}
	} else {
		n.path, err = filepath.Abs(name)
		if err != nil {
			return err
		}
	}
	inside, err := netns.Enter(n.path)
	if errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("there is no network namespace %q: make it with 'ip netns add', or drop --netns", name)
	} else if err != nil {
		return err
	}
	defer inside.Close()

	b := &borrowed{Path: n.path}
	if err := inside.Do(func() (err error) {
		r.Namespace, err = namespaceCookie()
		if err == nil {
			b.Addressing, err = saveAddressing()
		}
		return err
	}); err != nil {
		return fmt.Errorf("cannot read network namespace %q: %w", name, err)
	}
	if own, _ := namespaceCookie(); own == r.Namespace {
		return fmt.Errorf("this command runs in network namespace %q, whose addresses the sandbox would take: run it from outside, or drop --netns", name)
	}
	for _, other := range r.neighbours() {
		if other.Borrowed != nil {
			return fmt.Errorf("another sandbox has network namespace %q: end it, or use another namespace", name)
		}
	}
	r.Borrowed = b
	return r.save()
}

func (b *borrowed) giveBack(cookie uint64) error {
	inside, err := netns.Enter(b.Path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	defer inside.Close()
	return inside.Do(func() error {
		if now, err := namespaceCookie(); err != nil || now != cookie {
			return err // another namespace has the name now
		}
		if err := b.Addressing.restore(); err != nil {
			return fmt.Errorf("cannot put back in %s %w", b.Path, err)
		}
		return nil
	})
}

// namespaceCookie identifies the calling thread's network namespace. Unlike
// its inode number, the cookie is never used again.
func namespaceCookie() (uint64, error) {
	fd, err := unix.Socket(unix.AF_UNIX, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return 0, os.NewSyscallError("socket", err)
	}
	defer func() { _ = unix.Close(fd) }()
	cookie, err := unix.GetsockoptUint64(fd, unix.SOL_SOCKET, unix.SO_NETNS_COOKIE)
	if err != nil {
		return 0, fmt.Errorf("cannot identify the network namespace (%w): use Linux 5.14 or later", err)
	}
	return cookie, nil
}
