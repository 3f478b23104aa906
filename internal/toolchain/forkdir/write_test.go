package forkdir

import (
	"bytes"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/uto-stack/uto-stack/internal/cache"
	"github.com/uto-stack/uto-stack/internal/checks/cachetest"
	"github.com/uto-stack/uto-stack/internal/checks/must"
)

func withManifest(names ...string) Files {
	files := Files{}
	for _, name := range names {
		files[name] = []byte(strings.Join(names, " "))
	}
	files.AddManifest("v1")
	return files
}

func wantDir(t *testing.T, dir string, want Files) {
	t.Helper()
	if got := must.Get(ReadFiles(dir)); !maps.EqualFunc(got, want, bytes.Equal) {
		t.Errorf("got %q, want %q", got, want)
	}
}

// The releases had the package lookup in the first of these places.
func TestUpdateDropsAPackageThatHasMoved(t *testing.T) {
	dir := t.TempDir()
	must.Succeed(t, withManifest("internal/basestack/a.go", "internal/basestack/lookup/a.go").Write(dir))
	next := withManifest("internal/basestack/a.go", "internal/dns/lookup/a.go")
	if notes := must.Get(must.Get(Read(dir)).Update(next)); notes != "" {
		t.Errorf("the update says %q", notes)
	}
	wantDir(t, dir, next)
	if _, err := os.Stat(filepath.Join(dir, "internal/basestack/lookup")); err == nil {
		t.Error("the old directory is left")
	}
}

func TestUpdateThatFailedHalfwayIsFinishedOrDeleted(t *testing.T) {
	t.Setenv(cache.Env, cachetest.PrivateDir(t))
	next := withManifest("kept", "new", "blocked")
	for _, want := range []Files{next, nil} {
		dir := t.TempDir()
		must.Succeed(t, withManifest("kept", "old").Write(dir))
		must.Succeed(t, os.MkdirAll(filepath.Join(dir, "blocked/below"), 0o700))
		_, err := must.Get(Read(dir)).Update(next)
		must.FailWith(t, err, "blocked")
		must.Succeed(t, os.RemoveAll(filepath.Join(dir, "blocked")))
		must.WriteFile(t, dir, "new", "half written")
		if want == nil {
			_, err = must.Get(Read(dir)).Delete()
		} else {
			_, err = must.Get(Read(dir)).Update(next)
		}
		must.Succeed(t, err)
		wantDir(t, dir, want)
	}
}
