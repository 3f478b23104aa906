package socket

import (
	"crypto/rand"
	"crypto/subtle"
	"encoding/json"
	"errors"
	"io"
	"net"
	"os"
	"path/filepath"
	"sync"
	"time"

	"golang.org/x/sys/windows"
)

// A socket is a TCP port on loopback, as Wine has neither Unix sockets nor exclusive named pipes. Its name is a file
// in the user's own directory, which the listener holds open. Each end proves that it has read that file.

// proofTimeout is how long the other end may take for its proof.
const proofTimeout = 10 * time.Second

// An entry is the content of a name's file.
type entry struct{ Address, DialersProof, ListenersProof string }

func pathOf(name string) (string, error) {
	cache, err := os.UserCacheDir()
	if err != nil {
		return "", err
	}
	dir := filepath.Join(cache, "uto-stack", "sockets")
	return filepath.Join(dir, name), os.MkdirAll(dir, 0o700)
}

// Listen takes a name, until the listener is closed or the process ends.
func Listen(name string) (net.Listener, error) {
	path, err := pathOf(name)
	if err != nil {
		return nil, err
	}
	handle, err := windows.CreateFile(windows.StringToUTF16Ptr(path), windows.GENERIC_WRITE, windows.FILE_SHARE_READ, nil, windows.CREATE_ALWAYS, 0, 0)
	if errors.Is(err, windows.ERROR_SHARING_VIOLATION) {
		return nil, ErrTaken
	} else if err != nil {
		return nil, &os.PathError{Op: "create", Path: path, Err: err}
	}
	l := &listener{file: os.NewFile(uintptr(handle), path)}
	l.Listener, err = net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, errors.Join(err, l.file.Close())
	}
	l.entry = entry{l.Addr().String(), rand.Text(), rand.Text()}
	if err := json.NewEncoder(l.file).Encode(l.entry); err != nil {
		return nil, errors.Join(err, l.Close())
	}
	return l, nil
}

type listener struct {
	net.Listener
	entry
	file *os.File
}

func (l *listener) Close() error {
	defer os.Remove(l.file.Name())
	return errors.Join(l.Listener.Close(), l.file.Close())
}

// Accept leaves the proofs to the first Read, so that a stranger holds up no other connection.
func (l *listener) Accept() (net.Conn, error) {
	c, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	return &unproven{c, sync.OnceValue(func() error {
		if err := expect(c, l.DialersProof); err != nil {
			return err
		}
		_, err := io.WriteString(c, l.ListenersProof)
		return err
	})}, nil
}

type unproven struct {
	net.Conn
	prove func() error
}

func (c *unproven) Read(p []byte) (int, error) {
	if err := c.prove(); err != nil {
		return 0, err
	}
	return c.Conn.Read(p)
}

func expect(c net.Conn, proof string) error {
	got := make([]byte, len(proof))
	_ = c.SetReadDeadline(time.Now().Add(proofTimeout)) // If it fails, so does the read.
	if _, err := io.ReadFull(c, got); err != nil || subtle.ConstantTimeCompare(got, []byte(proof)) != 1 {
		return ErrAbsent
	}
	return c.SetReadDeadline(time.Time{})
}

// Dial connects to the process that has a name.
func Dial(name string) (net.Conn, error) {
	path, err := pathOf(name)
	if err != nil {
		return nil, err
	}
	var e entry
	if text, _ := os.ReadFile(path); json.Unmarshal(text, &e) != nil {
		return nil, ErrAbsent
	}
	c, err := net.Dial("tcp", e.Address)
	if err != nil {
		return nil, ErrAbsent
	}
	if _, err := io.WriteString(c, e.DialersProof); err != nil || expect(c, e.ListenersProof) != nil {
		return nil, errors.Join(ErrAbsent, c.Close())
	}
	return c, nil
}

// List returns the names that are taken, in order. It removes the other files, which nobody holds open.
func List() (names []string, err error) {
	dir, err := pathOf("")
	if err != nil {
		return nil, err
	}
	entries, err := os.ReadDir(dir)
	for _, entry := range entries {
		if os.Remove(filepath.Join(dir, entry.Name())) != nil {
			names = append(names, entry.Name())
		}
	}
	return names, err
}
