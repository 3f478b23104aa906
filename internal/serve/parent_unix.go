//go:build unix

package serve

import (
	"errors"
	"fmt"

	"golang.org/x/sys/unix"

	"github.com/uto-stack/uto-stack/internal/link"
)

func descriptorLimit() (uint64, error) {
	var files unix.Rlimit
	err := unix.Getrlimit(unix.RLIMIT_NOFILE, &files)
	return files.Cur, err
}

// inherited keeps a descriptor that this process opened itself from passing
// for the parent's. Those are close-on-exec, as no inherited one can be.
func inherited(fd int) bool {
	flags, err := unix.FcntlInt(uintptr(fd), unix.F_GETFD, 0)
	return err == nil && flags&unix.FD_CLOEXEC == 0
}

// checkParent leaves the descriptors as they are, for a rebuilt program.
func (c Config) checkParent() error {
	taken := map[int]string{unix.Stderr: "the log"}
	if c.Link.Kind == link.FD {
		taken[c.Link.FD] = "the link"
	}
	for _, d := range []struct {
		flag  string
		fd    *int
		check func(fd int) error
	}{{"--ready-fd", c.ReadyFD, checkWritable}, {"--exit-fd", c.ExitFD, checkCanHangUp}} {
		if d.fd == nil {
			continue
		}
		if user, ok := taken[*d.fd]; ok {
			return fmt.Errorf("%s %d is also %s: give it a descriptor of its own", d.flag, *d.fd, user)
		}
		taken[*d.fd] = d.flag
		if !inherited(*d.fd) {
			return fmt.Errorf("%s %d is not open: have the parent process pass it on", d.flag, *d.fd)
		}
		if err := d.check(*d.fd); err != nil {
			return fmt.Errorf("%s %d %w", d.flag, *d.fd, err)
		}
	}
	if c.Link.Kind == link.FD && !inherited(c.Link.FD) {
		return fmt.Errorf("--link %v is not open: have the parent process pass it on", c.Link)
	}
	return nil
}

func checkWritable(fd int) error {
	if flags, err := unix.FcntlInt(uintptr(fd), unix.F_GETFL, 0); err != nil || flags&unix.O_ACCMODE == unix.O_RDONLY {
		return errors.New("is not open for writing: pass the write end of a pipe")
	}
	return nil
}

func checkCanHangUp(fd int) error {
	var file unix.Stat_t
	err := unix.Fstat(fd, &file)
	if kind := file.Mode & unix.S_IFMT; err != nil || kind != unix.S_IFIFO && kind != unix.S_IFSOCK {
		return errors.New("is no pipe or socket, so it never hangs up: pass the read end of a pipe")
	}
	return nil
}

func signalReady(fd int) error {
	_, err := unix.Write(fd, []byte("1"))
	return errors.Join(err, unix.Close(fd))
}

// HangUp returns a channel that closes when fd's other end does. Data on fd
// means nothing. The wait cannot be cancelled, and ends with the process.
func HangUp(fd int) <-chan struct{} {
	gone := make(chan struct{})
	go func() {
		defer close(gone)
		for {
			if _, err := unix.Poll([]unix.PollFd{{Fd: int32(fd)}}, -1); !errors.Is(err, unix.EINTR) {
				return
			}
		}
	}()
	return gone
}
