package socket

import (
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"sync"

	"github.com/Microsoft/go-winio"
	"golang.org/x/sys/windows"
)

// pipeBuffer holds a few messages of data.
const pipeBuffer = 256 << 10

// The sockets are named pipes. Each has an empty file in a directory of the user's, by which List finds it.
type place struct {
	user *windows.SID
	dir  string
}

var locate = sync.OnceValues(func() (place, error) {
	user, err := windows.GetCurrentProcessToken().GetTokenUser()
	if err != nil {
		return place{}, err
	}
	cache, err := os.UserCacheDir()
	if err != nil {
		return place{}, err
	}
	p := place{user.User.Sid, filepath.Join(cache, "uto-stack", "sockets")}
	return p, os.MkdirAll(p.dir, 0o700)
})

func (p place) pipe(name string) string { return fmt.Sprintf(`\\.\pipe\uto-stack-%v-%s`, p.user, name) }

// Listen takes a name, until the listener is closed or the process ends.
func Listen(name string) (net.Listener, error) {
	p, err := locate()
	if err != nil {
		return nil, err
	}
	ownerOnly := fmt.Sprintf("O:%vD:P(A;;GA;;;%[1]v)", p.user)
	l, err := winio.ListenPipe(p.pipe(name), &winio.PipeConfig{SecurityDescriptor: ownerOnly, InputBufferSize: pipeBuffer, OutputBufferSize: pipeBuffer})
	if errors.Is(err, fs.ErrPermission) || errors.Is(err, fs.ErrExist) {
		return nil, ErrTaken
	} else if err != nil {
		return nil, err
	}
	_ = os.WriteFile(filepath.Join(p.dir, name), nil, 0o600) // Only List needs it.
	return l, nil
}

// Dial connects to the process that has a name.
func Dial(name string) (net.Conn, error) {
	p, err := locate()
	if err != nil {
		return nil, err
	}
	c, err := winio.DialPipe(p.pipe(name), nil)
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, winio.ErrTimeout) {
		return nil, ErrAbsent
	} else if err != nil {
		return nil, err
	}
	// Any user may create a pipe of any name.
	security, err := windows.GetSecurityInfo(windows.Handle(c.(interface{ Fd() uintptr }).Fd()), windows.SE_KERNEL_OBJECT, windows.OWNER_SECURITY_INFORMATION)
	var owner *windows.SID
	if err == nil {
		owner, _, err = security.Owner()
	}
	if err != nil || owner == nil || !owner.Equals(p.user) {
		return nil, errors.Join(fmt.Errorf("%s is not yours: end the program that has made it", p.pipe(name)), err, c.Close())
	}
	return c, nil
}

// List returns the names that are taken, in order. It removes the files of the others.
func List() (names []string, err error) {
	p, err := locate()
	if err != nil {
		return nil, err
	}
	entries, err := os.ReadDir(p.dir)
	for _, entry := range entries {
		if c, err := Dial(entry.Name()); err == nil {
			names = append(names, entry.Name())
			_ = c.Close()
		} else if errors.Is(err, ErrAbsent) {
			_ = os.Remove(filepath.Join(p.dir, entry.Name()))
		}
	}
	return names, err
}
