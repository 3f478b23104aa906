package export

import (
	"bytes"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/uto-stack/uto-stack/internal/checks/must"
	"github.com/uto-stack/uto-stack/internal/gvisorversion"
	"github.com/uto-stack/uto-stack/internal/toolchain/forkdir"
)

func write(t *testing.T, dir, module string) (string, error) {
	return Write(t.Context(), Request{Dir: dir, Module: module, Selected: func() (string, error) { return gvisorversion.Default, nil }})
}

func TestExportAgainUpdatesOnlyItsOwnFiles(t *testing.T) {
	t.Setenv("UTO_STACK_CACHE", t.TempDir())
	fresh, again := filepath.Join(t.TempDir(), "new"), t.TempDir()
	must.Get(write(t, fresh, "example.com/netstack"))
	must.WriteFile(t, again, ".git/HEAD", "mine")
	must.Get(write(t, again, "example.com/earlier"))
	must.WriteFile(t, again, "scripts/release.sh", "mine")
	must.WriteFile(t, again, "stack/stack.go", "edited")
	if said := must.Get(write(t, again, "example.com/netstack")); !strings.Contains(said, "stack/stack.go was edited, and is saved in") {
		t.Errorf("it says %q", said)
	}
	want := must.Get(forkdir.ReadFiles(fresh))
	for name, content := range want {
		if strings.HasSuffix(name, ".go") && bytes.Contains(content, []byte(`"gvisor.dev/`)) || name == "go.mod" && bytes.Contains(content, []byte("gvisor")) {
			t.Errorf("%s still needs gVisor", name)
		}
	}
	want["scripts/release.sh"] = []byte("mine")
	if !maps.EqualFunc(must.Get(forkdir.ReadFiles(again)), want, bytes.Equal) || must.ReadFile(t, again, ".git/HEAD") != "mine" {
		t.Error("the second export differs from a fresh one with the user's files")
	}

	elsewhere := t.TempDir()
	must.Succeed(t, os.RemoveAll(filepath.Join(again, "watch")))
	must.Succeed(t, os.Symlink(elsewhere, filepath.Join(again, "watch")))
	_, err := write(t, again, "example.com/netstack")
	must.FailWith(t, err, "did not write "+filepath.Join(again, "watch"))
}

func TestAnotherDirectoryIsRefused(t *testing.T) {
	for _, name := range []string{"go.mod", "manifest.txt", "notes/today"} {
		dir := t.TempDir()
		must.WriteFile(t, dir, name, "mine")
		_, err := write(t, dir, "example.com/netstack")
		must.FailWith(t, err, "give a new or empty directory")
	}
}

func TestModuleNames(t *testing.T) {
	must.Succeed(t, CheckModule("example.com/net/v2"))
	for name, phrase := range map[string]string{"netstack": "missing dot", "example.com/$1": "invalid char", gvisorversion.Module: "exists"} {
		must.FailWith(t, CheckModule(name), phrase)
	}
}
