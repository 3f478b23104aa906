package fork

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/uto-stack/uto-stack/internal/cache"
	"github.com/uto-stack/uto-stack/internal/checks/cachetest"
	"github.com/uto-stack/uto-stack/internal/checks/must"
	"github.com/uto-stack/uto-stack/internal/gotool"
)

func usePrivateCache(t *testing.T) {
	t.Helper()
	t.Setenv(cache.Env, cachetest.PrivateDir(t))
}

func TestTreeIsAPatchedCopyNamedForItsContent(t *testing.T) {
	usePrivateCache(t)
	source := t.TempDir()
	if err := os.CopyFS(source, toyTree()); err != nil {
		t.Fatal(err)
	}
	write := func(version, text string) string {
		tree, err := writeTree(upstream{version, source}, []change{{path: "pkg/toy/kettle.go", after: text}})
		if err != nil {
			t.Fatal(err)
		}
		return tree
	}

	tree := write("v1", "patched")
	if must.ReadFile(t, tree, "pkg/toy/kettle.go") != "patched" || must.ReadFile(t, tree, "go.mod") != "module toy\n" {
		t.Error("the tree is not the module with the change made")
	}
	if must.ReadFile(t, source, "pkg/toy/kettle.go") != toySource {
		t.Error("the original was changed")
	}
	if write("v1", "patched") != tree {
		t.Error("the same content got a new directory")
	}
	if write("v2", "patched") == tree || write("v1", "patched again") == tree {
		t.Error("other content got the same directory")
	}
}

// checkFits asserts that the patch adds one line for each edit that the gVisor in dir needs, and removes none.
func checkFits(t *testing.T, dir string, changes []change) {
	t.Helper()
	added, needed := 0, 0
	src := source{os.DirFS(dir), map[string][]*sourceFile{}}
	for _, e := range edits {
		if holds, err := e.isNeeded(src); err != nil {
			t.Fatal(err)
		} else if holds {
			needed++
		}
	}
	for _, c := range changes {
		if c.before != "" {
			added += strings.Count(c.after, "\n") - strings.Count(c.before, "\n")
		}
	}
	if added != needed {
		t.Errorf("%d edits added %d lines", needed, added)
	}
	for line := range strings.Lines(unified(changes)) {
		if strings.HasPrefix(line, "-") && !strings.HasPrefix(line, "--- ") {
			t.Errorf("a line of gVisor was changed: %s", line)
		}
	}
}

func TestEditsFitTheSelectedGVisor(t *testing.T) {
	base, changes, err := plan(t.Context(), ".")
	if err != nil {
		t.Fatal(err)
	}
	checkFits(t, base.dir, changes)
}

// gVisor keeps each seccomp rule in a package or a file that is named for it.
func TestForkLeavesTheSeccompFiltersAlone(t *testing.T) {
	base, changes, err := plan(t.Context(), ".")
	if err != nil {
		t.Fatal(err)
	}
	filters := regexp.MustCompile(`(?i)seccomp|filter`)
	for _, known := range []string{"runsc/boot/filter/config", "runsc/fsgofer/filter", "pkg/seccomp"} {
		if _, err := os.Stat(filepath.Join(base.dir, known)); err != nil || !filters.MatchString(known) {
			t.Errorf("the filters are no longer in %s: %v", known, err)
		}
	}
	for _, c := range changes {
		if filters.MatchString(c.path) || c.before == "" && strings.Contains(c.after, "/seccomp") {
			t.Errorf("the fork touches the filters in %s", c.path)
		}
	}
	for _, e := range edits {
		// Systrap wakes its stubs with seccomp's notifications, which are no part of a filter.
		if filters.MatchString(strings.ReplaceAll(e.place.description+e.code, "SeccompNotify", "")) {
			t.Errorf("the edit %q touches the filters", e.name)
		}
	}
}

func TestWorkspaceReplacesGVisorWithTheFork(t *testing.T) {
	usePrivateCache(t)
	workspace, err := Workspace(t.Context(), ".")
	if err != nil {
		t.Fatal(err)
	}
	tree, err := Path(t.Context(), ".")
	if err != nil {
		t.Fatal(err)
	}
	got, err := gotool.Run(t.Context(), ".", []string{"GOWORK=" + workspace},
		"list", "-f", "{{.Dir}} {{.GoFiles}}", gvisorModule+"/"+tcpPackage)
	if err != nil {
		t.Fatal(err)
	}
	if !strings.HasPrefix(got, tree) || !strings.Contains(got, " "+gluePrefix) {
		t.Errorf("TCP is built from %s, want %s with the glue", got, tree)
	}
}

func TestNetstackHasEveryEditButTheSandboxs(t *testing.T) {
	usePrivateCache(t)
	base, changes, err := plan(t.Context(), ".")
	if err != nil {
		t.Fatal(err)
	}
	tree, err := Netstack(base.dir, base.version)
	if err != nil {
		t.Fatal(err)
	}
	for _, c := range changes {
		text, _ := os.ReadFile(filepath.Join(tree, c.path))
		forSandbox := regexp.MustCompile("^(runsc|pkg/sentry|" + socketLinkPackage + "|" + stopPackage + ")/").MatchString(c.path)
		if patched := string(text) == c.after; patched == forSandbox {
			t.Errorf("%s: patched is %t", c.path, patched)
		}
	}
}

func TestWorkspaceNeedsAModule(t *testing.T) {
	if _, err := Workspace(t.Context(), t.TempDir()); err == nil || !strings.Contains(err.Error(), "go.mod") {
		t.Errorf("got %v, want an error that asks for a go.mod", err)
	}
}
