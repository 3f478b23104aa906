//go:build unix

package rebuild

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/uto-stack/uto-stack/internal/checks/cachetest"
	"github.com/uto-stack/uto-stack/internal/checks/must"
)

func TestSearchFindsOnlyAPrivateCheckout(t *testing.T) {
	checkout, importer := cachetest.PrivateDir(t), cachetest.PrivateDir(t)
	must.WriteFile(t, checkout, "go.mod", "module "+modulePath+"\r\n")
	must.WriteFile(t, checkout, "bin/uto-stack", "")
	must.WriteFile(t, importer, "go.mod", "module importer\nrequire "+modulePath+" v1.0.0\n")

	if got, err := searchCheckout(importer, filepath.Join(checkout, "bin")); err != nil || got != checkout {
		t.Errorf("got %q, %v, want %s", got, err, checkout)
	}
	if _, err := searchCheckout(importer); !errors.Is(err, errNoSource) {
		t.Errorf("in another module: got %v, want %v", err, errNoSource)
	}
	must.Succeed(t, os.Chmod(checkout, 0o777))
	if _, err := searchCheckout(checkout); err == nil || !strings.Contains(err.Error(), "other users") {
		t.Errorf("in an open checkout: got %v, want a refusal", err)
	}
}

func TestSearchRefusesSourceThatOthersCanChange(t *testing.T) {
	for name, c := range map[string]struct {
		change  func(root *os.Root) error
		refusal string
	}{
		"open file":       {func(r *os.Root) error { return r.Chmod("fork/fork.go", 0o666) }, "other users can write"},
		"sticky folder":   {func(r *os.Root) error { return r.Chmod("fork", os.ModeSticky|0o777) }, "other users can write"},
		"link out":        {func(r *os.Root) error { return r.Symlink("/tmp", "fork/more") }, "leads out"},
		"link to nothing": {func(r *os.Root) error { return r.Symlink("../../later.go", "fork/more.go") }, "leads out"},
		"link into .git":  {func(r *os.Root) error { return r.Symlink("../.git/HEAD", "fork/more.go") }, "leads out"},
		"link within":     {func(r *os.Root) error { return r.Symlink("fork.go", "fork/more.go") }, ""},
		"open .git":       {func(r *os.Root) error { return r.Chmod(".git", 0o777) }, ""},
	} {
		checkout := cachetest.PrivateDir(t)
		for _, file := range []string{"go.mod", "fork/fork.go", ".git/HEAD"} {
			must.WriteFile(t, checkout, file, "module "+modulePath+"\n")
		}
		root, err := os.OpenRoot(checkout)
		must.Succeed(t, err)
		must.Succeed(t, errors.Join(c.change(root), root.Close()))
		if _, err := searchCheckout(checkout); (err == nil) != (c.refusal == "") || err != nil && !strings.Contains(err.Error(), c.refusal) {
			t.Errorf("%s: got %v, want the refusal %q", name, err, c.refusal)
		}
	}
}

func TestSourceHashFollowsTheCode(t *testing.T) {
	root := t.TempDir()
	last, err := hashSource(root)
	must.Succeed(t, err)
	for name, matters := range map[string]bool{
		"go.mod":                 true,
		"fork/_glue/tcp/send.go": true,
		"README.md":              false,
		".git/hook.go":           false,
	} {
		must.WriteFile(t, root, name, "text")
		sum, err := hashSource(root)
		must.Succeed(t, err)
		if (sum != last) != matters {
			t.Errorf("%s: the hash changed = %t, want %t", name, !matters, matters)
		}
		last = sum
	}
}
