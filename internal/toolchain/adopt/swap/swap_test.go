package swap

import (
	"errors"
	"os"
	"path/filepath"
	"runtime"
	"sync"
	"syscall"
	"testing"

	"github.com/uto-stack/uto-stack/internal/checks/must"
)

func newRoot(t *testing.T) (root string, steps []Step) {
	root = t.TempDir()
	for _, name := range []string{"file", "dir/old", "far/gone/old"} {
		must.WriteFile(t, root, name, "old")
	}
	makeDir := func(path string) error { must.WriteFile(t, path, "new", "new"); return nil }
	return root, []Step{
		{filepath.Join(root, "a/b/made"), makeDir},
		{filepath.Join(root, "file"), func(path string) error { return WriteFile(path, []byte("new"), 0o600) }},
		{filepath.Join(root, "dir"), makeDir},
		{filepath.Join(root, "far/gone"), nil},
	}
}

// doUntil calls stop at the nth checkpoint, and reports whether there was one.
func doUntil(root string, steps []Step, n int, stop func() error) (stopped bool, err error) {
	defer func(original func() error) { Checkpoint = original }(Checkpoint)
	Checkpoint = func() error {
		if n--; n == 0 {
			return stop()
		}
		return nil
	}
	var running sync.WaitGroup
	running.Go(func() { err = Do(root, steps) })
	running.Wait()
	return n <= 0, err
}

func kill() error { runtime.Goexit(); return nil }

func anyPath(string) bool { return true }

func TestFailureOrKillAtAnyPointLeavesAllOrNothing(t *testing.T) {
	root, steps := newRoot(t)
	before := must.Get(fingerprint(root))
	must.Succeed(t, Do(root, steps))
	after := must.Get(fingerprint(root))
	if must.ReadFile(t, root, "file")+must.ReadFile(t, root, "dir/new")+must.ReadFile(t, root, "a/b/made/new") != "newnewnew" || exists(filepath.Join(root, "far")) {
		t.Fatal("the steps were not taken")
	}
	defer func(original func(a, b string) error) { exchange = original }(exchange)
	for _, exchange = range []func(a, b string) error{exchange, func(_, _ string) error { return errors.ErrUnsupported }} {
		for how, stop := range map[string]func() error{"kill": kill, "failure": func() error { return os.ErrPermission }} {
			for n, stopped := 1, true; stopped; n++ {
				root, steps := newRoot(t)
				var err error
				stopped, err = doUntil(root, steps, n, stop)
				if err != nil && must.Get(fingerprint(root)) != before {
					t.Errorf("the failure at point %d was not undone", n)
				}
				if !exists(filepath.Join(root, "file")) {
					t.Errorf("%s at point %d: the file is missing", how, n)
				}
				must.Succeed(t, Recover(root, anyPath))
				if got := must.Get(fingerprint(root)); got != before && got != after {
					t.Errorf("%s at point %d left a mixture", how, n)
				}
			}
		}
	}
}

func TestRecoverKeepsWhatWasChangedAfterTheKill(t *testing.T) {
	for n := 1; ; n++ {
		root, steps := newRoot(t)
		must.Get(doUntil(root, steps, n, kill))
		if must.ReadFile(t, root, "file") == "old" {
			continue
		}
		must.WriteFile(t, root, "file", "mine")
		must.FailWith(t, Recover(root, func(string) bool { return false }), "is not this module's")
		must.FailWith(t, Recover(root, anyPath), "has changed since")
		if got := must.ReadFile(t, root, "file"); got != "mine" {
			t.Errorf("the file has %q", got)
		}
		return
	}
}

func TestDirectoriesOfALowerDockerLayerAreReplacedOrRestored(t *testing.T) {
	defer func(a, b func(_, _ string) error) { exchange, osRename = a, b }(exchange, osRename)
	root, steps := newRoot(t)
	before := must.Get(fingerprint(root))
	must.Succeed(t, Do(root, steps))
	after := must.Get(fingerprint(root))
	exchange = func(_, _ string) error { return syscall.EXDEV }
	for n, stopped := 1, true; stopped; n++ {
		root, steps := newRoot(t)
		osRename = func(from, to string) error {
			if from == filepath.Join(root, "dir") || from == filepath.Join(root, "far/gone") {
				return &os.LinkError{Err: syscall.EXDEV}
			}
			return os.Rename(from, to)
		}
		var err error
		if stopped, err = doUntil(root, steps, n, kill); err != nil {
			t.Fatal(err)
		}
		must.Succeed(t, Recover(root, anyPath))
		if got := must.Get(fingerprint(root)); got != after && (got != before || !stopped) {
			t.Errorf("a kill at point %d left a mixture", n)
		}
	}
}
