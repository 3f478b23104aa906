//go:build unix

package cache

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/uto-stack/uto-stack/internal/checks/cachetest"
	"github.com/uto-stack/uto-stack/internal/checks/must"
)

func newCache(t *testing.T) string {
	t.Helper()
	root := filepath.Join(cachetest.PrivateDir(t), "cache")
	t.Setenv(Env, root)
	return root
}

func entry(t *testing.T, name string) string {
	t.Helper()
	dir, err := Dir("kind", Key(name), func(string) error { return nil })
	must.Succeed(t, err)
	return dir
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}

func TestKeyTellsPartsApart(t *testing.T) {
	if Key("ab", "c") == Key("a", "bc") {
		t.Error("moving a boundary left the key the same")
	}
}

func TestEntryIsFilledOnce(t *testing.T) {
	newCache(t)
	first := entry(t, "a")
	second, err := Dir("kind", Key("a"), func(string) error { return errors.New("filled again") })
	if err != nil || second != first {
		t.Errorf("got %q, %v, want %q", second, err, first)
	}
}

func TestFailedFillLeavesNothing(t *testing.T) {
	root := newCache(t)
	full := errors.New("disk full")
	_, err := Dir("kind", Key("a"), func(dir string) error {
		return errors.Join(os.WriteFile(filepath.Join(dir, "half"), nil, 0o600), full)
	})
	left, _ := os.ReadDir(filepath.Join(root, "kind"))
	if !errors.Is(err, full) || len(left) != 0 {
		t.Errorf("got error %v and entries %v, want the fill's error and none", err, left)
	}
}

func TestRacingBuildsAllGetOneWholeEntry(t *testing.T) {
	root := newCache(t)
	const builds = 8
	var (
		filling, done sync.WaitGroup
		seen          [builds]string
	)
	filling.Add(builds)
	for i := range builds {
		done.Go(func() {
			dir, err := Dir("kind", Key("a"), func(dir string) error {
				first := os.WriteFile(filepath.Join(dir, "first"), fmt.Append(nil, i), 0o600)
				filling.Done()
				filling.Wait()
				return errors.Join(first, os.WriteFile(filepath.Join(dir, "second"), fmt.Append(nil, i), 0o600))
			})
			first, noFirst := os.ReadFile(filepath.Join(dir, "first"))
			second, noSecond := os.ReadFile(filepath.Join(dir, "second"))
			if err := errors.Join(err, noFirst, noSecond); err != nil {
				t.Error(err)
			}
			seen[i] = string(first) + string(second)
		})
	}
	done.Wait()
	for _, content := range seen {
		if content != seen[0] || len(content) != 2 || content[0] != content[1] {
			t.Fatalf("the builds saw %q, want the work of one", seen)
		}
	}
	if left, _ := os.ReadDir(filepath.Join(root, "kind")); len(left) != 1 {
		t.Errorf("the cache holds %v, want one entry", left)
	}
}

func TestCacheThatOthersCanWriteIsRefused(t *testing.T) {
	for _, tc := range []struct {
		name, path string
		mode       fs.FileMode
		refused    bool
	}{
		{"readable", ".", 0o755, false},
		{"sticky parent", "..", 0o777 | fs.ModeSticky, false},
		{"open parent", "..", 0o777, true},
		{"open to the group", ".", 0o770, true},
		{"sticky itself", ".", 0o777 | fs.ModeSticky, true},
		{"open kind", "kind", 0o707, true},
		{"open entry", "kind/" + Key("a"), 0o777, true},
	} {
		t.Run(tc.name, func(t *testing.T) {
			path := filepath.Join(newCache(t), tc.path)
			entry(t, "a")
			must.Succeed(t, os.Chmod(path, tc.mode))
			_, err := Dir("kind", Key("a"), nil)
			if (err != nil) != tc.refused {
				t.Fatalf("got %v, want refused = %t", err, tc.refused)
			}
			if tc.refused && (!strings.Contains(err.Error(), path+":") || !strings.Contains(err.Error(), Env)) {
				t.Errorf("%q does not name %s and the fix", err, path)
			}
		})
	}
}

func TestLinkIsJudgedByItsTarget(t *testing.T) {
	target := cachetest.PrivateDir(t)
	must.Succeed(t, os.Symlink(target, newCache(t)))
	if dir := entry(t, "a"); !strings.HasPrefix(dir, target) {
		t.Errorf("%s goes through the link, which could be changed later", dir)
	}
	must.Succeed(t, os.Chmod(target, 0o777))
	if _, err := Dir("kind", Key("a"), nil); err == nil {
		t.Error("a link to an open directory was accepted")
	}
}

type ownedBy struct {
	fs.FileInfo
	uid int
}

func (o ownedBy) Sys() any { return &syscall.Stat_t{Uid: uint32(o.uid)} }

func TestOnlyThisUserAndRootAreTrusted(t *testing.T) {
	me := os.Geteuid()
	for uid, want := range map[int]bool{me: true, 0: true, me + 4321: false} {
		if got := trustedOwner(ownedBy{uid: uid}); got != want {
			t.Errorf("user %d: trusted = %t, want %t", uid, got, want)
		}
	}
}

func TestWithoutAHomeTheCacheIsPrivateInTemp(t *testing.T) {
	temp := cachetest.PrivateDir(t)
	for name, value := range map[string]string{Env: "", "HOME": "", "XDG_CACHE_HOME": "", "TMPDIR": temp} {
		t.Setenv(name, value)
	}
	root := filepath.Dir(filepath.Dir(entry(t, "a")))
	info, err := os.Stat(root)
	must.Succeed(t, err)
	if filepath.Dir(root) != temp || info.Mode().Perm() != 0o700 {
		t.Errorf("the cache is %s with mode %v, want it private in %s", root, info.Mode(), temp)
	}
}

func TestPruneRemovesOnlyOurUnusedEntries(t *testing.T) {
	root := newCache(t)
	want := map[string]bool{}
	ages := map[string]time.Duration{}
	add := func(dir string, age time.Duration, stays bool) {
		must.Succeed(t, os.MkdirAll(dir, 0o700))
		ages[dir], want[dir] = age, stays
	}
	const day = 24 * time.Hour
	// Two of the recent places go to the reused entry and the new one.
	for i := range recentEntries {
		add(entry(t, fmt.Sprint(i)), day+time.Duration(i)*time.Hour, i < recentEntries-2)
	}
	kept := entry(t, "kept")
	must.Succeed(t, Keep(kept))
	add(kept, 400*day, true)
	add(entry(t, "reused"), 400*day, true)
	add(filepath.Join(root, "kind", draftPrefix+"123"), 2*day, false)
	add(filepath.Join(root, "kind", "the user's own"), 400*day, true)
	for dir, age := range ages {
		must.Succeed(t, os.Chtimes(dir, time.Time{}, time.Now().Add(-age)))
	}

	entry(t, "reused")
	entry(t, "new")
	for dir, stays := range want {
		if exists(dir) != stays {
			t.Errorf("%s, %v old: stays = %t, want %t", filepath.Base(dir), ages[dir], !stays, stays)
		}
	}
}
