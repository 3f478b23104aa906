//go:build unix

package wgconf

import (
	"fmt"
	"os"
	"syscall"
	"testing"
	"time"

	"github.com/uto-stack/uto-stack/internal/checks/must"
)

func TestPipeIsRead(t *testing.T) {
	r, w, err := os.Pipe()
	must.Succeed(t, err)
	defer r.Close()
	must.Get(w.WriteString(sample))
	w.Close()
	if f, err := Read(fmt.Sprint("/dev/fd/", r.Fd())); err != nil || len(f.Peers) != 2 || f.Warnings != nil {
		t.Errorf("got %+v, %v", f, err)
	}
}

func TestPathsThatAreNoWgQuickFile(t *testing.T) {
	dir := t.TempDir()
	must.Do(syscall.Mkfifo(dir+"/pipe", 0o600))
	defer func(was time.Duration) { writerPatience = was }(writerPatience)
	writerPatience = time.Millisecond
	for path, want := range map[string]string{
		dir + "/pipe": "no program writes",
		dir:           "is a directory", dir + "/none": "wireguard new", "/dev/zero": "above the limit",
		alicePrivate: "looks like a key", sample: "looks like a key",
	} {
		_, err := Read(path)
		must.FailWith(t, err, want)
	}
}
