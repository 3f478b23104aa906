package sandbox

import (
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	"github.com/google/renameio/v2"
	"golang.org/x/sys/unix"

	"github.com/uto-stack/uto-stack/internal/control"
	"github.com/uto-stack/uto-stack/internal/sandbox/hostnet"
)

// stateDir has a directory for each run. Like all that the records describe,
// it does not survive a reboot.
const stateDir = "/run/uto-stack"

const (
	// privatePrefix starts the name of a run's directory outside stateDir.
	privatePrefix = "uto-run-"
	// maxTempDir leaves room for the runtime's socket, whose path may have 107 bytes.
	maxTempDir = 56
)

// A record says what a run changes, and is saved before the change. The run
// holds a lock on its directory, so a record without one is a dead run's.
type record struct {
	// Namespace is the cookie of the network namespace that is changed.
	Namespace uint64
	// Handle is that of the namespace of an Uplink.
	Handle   *namespaceHandle `json:",omitempty"`
	Uplink   *hostnet.Uplink  `json:",omitempty"`
	Borrowed *borrowed        `json:",omitempty"`
	Control  string           `json:",omitempty"`

	dir     string
	lock    *os.File
	cleaner *exec.Cmd
}

func (r *record) id() string              { return filepath.Base(r.dir) }
func (r *record) path(name string) string { return filepath.Join(r.dir, name) }

func (r *record) save() error {
	text, err := json.Marshal(r)
	if err != nil {
		return err
	}
	return renameio.WriteFile(r.path("record.json"), text, 0o600, renameio.WithTempDir(r.dir))
}

// load reports whether the record is understood. A run that saved none has changed nothing.
func (r *record) load() bool {
	text, err := os.ReadFile(r.path("record.json"))
	return err != nil || json.Unmarshal(text, r) == nil
}

// withState runs f while no other run starts or ends.
func withState(f func() error) error {
	if err := os.MkdirAll(stateDir, 0o700); err != nil {
		return fmt.Errorf("%w: make /run writable", err)
	}
	lock, err := lockDir(stateDir, 0)
	if err != nil {
		return err
	}
	defer func() { _ = lock.Close() }()
	return f()
}

func lockDir(path string, flags int) (*os.File, error) {
	dir, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	if err := unix.Flock(int(dir.Fd()), unix.LOCK_EX|flags); err != nil {
		_ = dir.Close()
		return nil, &fs.PathError{Op: "lock", Path: path, Err: err}
	}
	return dir, nil
}

// newSharedRecord makes a record in stateDir, where other runs see it. Call it inside withState.
func newSharedRecord(say func(string)) (*record, error) {
	if err := undoDeadRuns(); err != nil {
		say(fmt.Sprintf("warning: cleaning up after an earlier run: %v", err))
	}
	return newRecord(stateDir + "/")
}

// newPrivateRecord is for a run that changes no network of the host, and so needs no root.
func newPrivateRecord(func(string)) (*record, error) {
	// A relative path would not do in the cleaner, nor a long one for the runtime's socket.
	dir := os.TempDir()
	if !filepath.IsAbs(dir) || len(dir) > maxTempDir || !fitsSpec(dir+"/") {
		dir = "/tmp"
	}
	r, err := newRecord(filepath.Join(dir, privatePrefix))
	if err != nil {
		return nil, fmt.Errorf("%w: set TMPDIR to a directory that you can write to", err)
	}
	return r, nil
}

func newRecord(prefix string) (r *record, err error) {
	r = &record{dir: prefix + strings.ToLower(rand.Text()[:8])}
	if err := os.Mkdir(r.dir, 0o700); err != nil {
		return nil, err
	}
	r.lock, err = lockDir(r.dir, unix.LOCK_NB)
	return r, err
}

func allRecords() (records []*record) {
	entries, _ := os.ReadDir(stateDir) // withState has opened it
	for _, entry := range entries {
		r := &record{dir: filepath.Join(stateDir, entry.Name())}
		if entry.IsDir() && r.load() {
			records = append(records, r)
		}
	}
	return records
}

// neighbours returns the other records of the same network namespace.
func (r *record) neighbours() (others []*record) {
	for _, other := range allRecords() {
		if other.dir != r.dir && other.Namespace == r.Namespace {
			others = append(others, other)
		}
	}
	return others
}

func (r *record) otherUplinks() (uplinks []*hostnet.Uplink) {
	for _, other := range r.neighbours() {
		if other.Uplink != nil {
			uplinks = append(uplinks, other.Uplink)
		}
	}
	return uplinks
}

// undoDeadRuns cleans up after the runs that were killed.
func undoDeadRuns() error {
	var errs []error
	for _, r := range allRecords() {
		var err error
		r.lock, err = lockDir(r.dir, unix.LOCK_NB)
		if err == nil {
			errs = append(errs, r.undo())
		}
	}
	return errors.Join(errs...)
}

// undo reverts the run's changes, and releases its record. If that fails, the
// record stays, and a later run tries again.
func (r *record) undo() (err error) {
	defer func() { r.stopCleaner(); _ = r.lock.Close() }()
	if r.Control != "" {
		_ = control.Vacate(r.Control) // which spares whatever else has taken the path
		r.Control = ""
	}
	switch {
	case r.Borrowed != nil:
		err = r.Borrowed.giveBack(r.Namespace)
	case r.Uplink != nil && !r.Handle.gone(): // else the changes went with the namespace
		if here, err := namespaceCookie(); err != nil || here != r.Namespace {
			return err // it is left to a run in that namespace
		}
		err = r.Uplink.Remove(r.otherUplinks())
	}
	if err != nil {
		return errors.Join(fmt.Errorf("%w (the next run tries again, unless you remove %s)", err, r.dir), r.save())
	}
	return os.RemoveAll(r.dir)
}
