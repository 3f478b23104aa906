package sandbox

import (
	"cmp"
	"fmt"
	"io"
	"os"
	"sync"

	"golang.org/x/sys/unix"
)

// streams are the launcher's standard streams, in a form that a sandbox can use.
type streams struct {
	files      [3]*os.File
	onTerminal [3]bool
	// terminal is opened anew, so that the shell's copy stays blocking.
	terminal     *os.File
	terminalInfo os.FileInfo

	flags  [3]int
	pipes  []*os.File
	copies sync.WaitGroup
	lost   [3]error
}

func openStreams() (s *streams, err error) {
	s = &streams{files: [3]*os.File{os.Stdin, os.Stdout, os.Stderr}}
	var infos [3]os.FileInfo
	for fd, file := range s.files {
		infos[fd], err = file.Stat()
		if err != nil {
			return nil, err
		}
		s.flags[fd], _ = unix.FcntlInt(uintptr(fd), unix.F_GETFL, 0)
		switch {
		case s.joinTerminal(fd, infos[fd]):
			s.onTerminal[fd], s.files[fd] = true, s.terminal
		case !infos[fd].Mode().IsRegular():
		case fd == 2 && os.SameFile(infos[1], infos[2]):
			s.files[2] = s.files[1]
		default:
			if err := s.pipe(fd); err != nil {
				return nil, err
			}
		}
	}
	return s, nil
}

// joinTerminal reports whether fd is the first terminal among the streams.
func (s *streams) joinTerminal(fd int, info os.FileInfo) bool {
	_, err := unix.IoctlGetTermios(fd, unix.TCGETS)
	if err != nil {
		return false
	}
	if s.terminal == nil {
		s.terminal, err = reopenTerminal(fd)
		if err != nil {
			return false
		}
		s.terminalInfo = info
	}
	return os.SameFile(s.terminalInfo, info)
}

// reopenTerminal falls back on /dev/tty, as after su the device is another user's. If it
// is not the controlling terminal either, a copy of the descriptor must do.
func reopenTerminal(fd int) (*os.File, error) {
	if terminal, err := os.OpenFile(fmt.Sprintf("/proc/self/fd/%d", fd), os.O_RDWR|unix.O_NOCTTY, 0); err == nil {
		return terminal, nil
	}
	if _, err := unix.IoctlGetInt(fd, unix.TIOCGSID); err == nil {
		return os.OpenFile("/dev/tty", os.O_RDWR, 0)
	}
	duplicate, err := unix.FcntlInt(uintptr(fd), unix.F_DUPFD_CLOEXEC, 0)
	return os.NewFile(uintptr(duplicate), "terminal"), err
}

// pipe copies between the sandbox and a regular file. gVisor keeps an offset
// of its own, and would write over what others put in the same file.
func (s *streams) pipe(fd int) error {
	file := s.files[fd]
	if offset, _ := file.Seek(0, io.SeekCurrent); fd == 0 && offset == 0 {
		return nil // where gVisor starts too, and the program can still seek
	}
	r, w, err := os.Pipe()
	if err != nil {
		return err
	}
	if fd == 0 {
		s.files[fd] = r
		go func() { _, _ = io.Copy(w, file); _ = w.Close() }()
	} else {
		s.files[fd] = w
		s.copies.Go(func() { _, s.lost[fd] = io.Copy(file, r); _ = r.Close() })
	}
	s.pipes = append(s.pipes, s.files[fd])
	return nil
}

// close waits for the output, and undoes gVisor's O_NONBLOCK.
func (s *streams) close() error {
	for _, pipe := range s.pipes {
		_ = pipe.Close()
	}
	s.copies.Wait()
	for fd, flags := range s.flags {
		_, _ = unix.FcntlInt(uintptr(fd), unix.F_SETFL, flags)
	}
	if s.terminal != nil {
		_ = s.terminal.Close()
	}
	if err := cmp.Or(s.lost[:]...); err != nil {
		return fmt.Errorf("some of the program's output is lost: %w", err)
	}
	return nil
}
