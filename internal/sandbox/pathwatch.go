package sandbox

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// pathPoll is for a user who has run out of inotify's instances or watches.
	pathPoll = time.Second
	// maxLinks is as many as Linux follows in one path: see path_resolution(7).
	maxLinks = 40
)

// pathWatch sleeps until a path may lead to other contents: the file is written, or a
// directory, link or mount on the way to it changes.
type pathWatch struct {
	path string
	// stop is an eventfd. The other two are -1 if they could not be opened.
	stop, inotify, mounts int
	// mustPoll is set if a change could go unnoticed.
	mustPoll bool
}

// watchPath takes an absolute path.
func watchPath(path string) (w *pathWatch, err error) {
	w = &pathWatch{path: path}
	w.stop, err = unix.Eventfd(0, unix.EFD_CLOEXEC)
	if err != nil {
		return nil, os.NewSyscallError("eventfd", err)
	}
	w.inotify, _ = unix.InotifyInit1(unix.IN_CLOEXEC | unix.IN_NONBLOCK)
	w.mounts, _ = unix.Open("/proc/thread-self/mountinfo", unix.O_RDONLY|unix.O_CLOEXEC, 0)
	w.addWatches()
	return w, nil
}

// addWatches resolves the path as the kernel does. It watches each directory before it looks there.
func (w *pathWatch) addWatches() {
	w.mustPoll = w.mounts < 0
	add := func(path string, events uint32) {
		_, err := unix.InotifyAddWatch(w.inotify, path, events|unix.IN_MASK_ADD)
		w.mustPoll = w.mustPoll || err != nil && !errors.Is(err, unix.ENOENT)
	}
	at, names := "/", strings.Split(w.path, "/")
	for links := 0; len(names) > 0 && links <= maxLinks; {
		add(at, unix.IN_CREATE|unix.IN_DELETE|unix.IN_MOVE)
		next := filepath.Join(at, names[0])
		names = names[1:]
		target, err := os.Readlink(next)
		if err != nil {
			at = next
			continue
		}
		if filepath.IsAbs(target) {
			at = "/"
		}
		names = append(strings.Split(target, "/"), names...)
		links++
	}
	add(at, unix.IN_CLOSE_WRITE|unix.IN_ATTRIB)
}

// wait returns true once the contents may have changed, and false after interrupt.
func (w *pathWatch) wait() bool {
	timeout := -1
	if w.mustPoll {
		timeout = int(pathPoll.Milliseconds())
	}
	events := []unix.PollFd{
		{Fd: int32(w.stop), Events: unix.POLLIN}, {Fd: int32(w.inotify), Events: unix.POLLIN}, {Fd: int32(w.mounts), Events: unix.POLLPRI},
	}
	_, _ = unix.Poll(events, timeout) // after EINTR the caller looks once in vain
	_, _ = unix.Read(w.inotify, make([]byte, 4096))
	w.addWatches()
	return events[0].Revents == 0
}

func (w *pathWatch) interrupt() { _, _ = unix.Write(w.stop, []byte{1, 0, 0, 0, 0, 0, 0, 0}) }

func (w *pathWatch) close() {
	for _, fd := range []int{w.stop, w.inotify, w.mounts} {
		_ = unix.Close(fd)
	}
}
