package adopt

import (
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/uto-stack/uto-stack/internal/checks/must"
	"github.com/uto-stack/uto-stack/internal/gotool"
	"github.com/uto-stack/uto-stack/internal/gvisorversion"
	"github.com/uto-stack/uto-stack/internal/toolchain/gomod"
)

var plainModule = "module a // mine\n\ngo 1.25.5\n\nrequire " + gvisorModule + " " + gvisorversion.Default + "\n"

func TestMain(m *testing.M) {
	// The modules of the tests are outside this checkout's workspace.
	must.Do(os.Unsetenv("GOWORK"))

	// Each version of gVisor is parsed and patched once.
	type answer struct {
		dir     string
		omitted []string
		err     error
	}
	var mu sync.Mutex
	answers, original := map[gotool.Source]answer{}, patch
	patch = func(upstream gotool.Source) (string, []string, error) {
		mu.Lock()
		defer mu.Unlock()
		a, known := answers[upstream]
		if !known {
			a.dir, a.omitted, a.err = original(upstream)
			answers[upstream] = a
		}
		return a.dir, a.omitted, a.err
	}
	os.Exit(m.Run())
}

// newModule has this checkout's checksums, so that it needs no network.
func newModule(t *testing.T, text string) string {
	t.Helper()
	dir := t.TempDir()
	must.WriteFile(t, dir, "go.mod", text)
	must.WriteFile(t, dir, "go.sum", must.ReadFile(t, "../../..", "go.sum"))
	return dir
}

func errorOf(_ string, err error) error { return err }

func TestApplyRepeatsAndRemoveRestores(t *testing.T) {
	t.Parallel()
	crlf := strings.ReplaceAll(plainModule, "\n", "\r\n")
	dir := newModule(t, "\ufeff"+crlf)
	sum := must.ReadFile(t, dir, "go.sum")
	must.FailWith(t, errorOf(Check(t.Context(), dir)), "does not use the patched gVisor")
	must.Succeed(t, errorOf(Apply(t.Context(), dir, Place{})))
	applied := must.ReadFile(t, dir, "go.mod")

	must.WriteFile(t, dir, "below/file", "")
	must.Succeed(t, errorOf(Apply(t.Context(), filepath.Join(dir, "below"), Place{})))
	must.Succeed(t, errorOf(Check(t.Context(), dir)))
	if again := must.ReadFile(t, dir, "go.mod"); again != applied {
		t.Errorf("a second apply changed %q to %q", applied, again)
	}
	must.Succeed(t, errorOf(Remove(t.Context(), dir)))
	if got := must.ReadFile(t, dir, "go.mod"); got != crlf || must.ReadFile(t, dir, "go.sum") != sum {
		t.Errorf("go.sum changed, or remove left %q", got)
	}
}

func TestCheckSaysWhyAndApplyRepairs(t *testing.T) {
	t.Parallel()
	dir := newModule(t, plainModule)
	must.Succeed(t, errorOf(Apply(t.Context(), dir, Place{})))
	applied := must.ReadFile(t, dir, "go.mod")
	m, err := open(t.Context(), dir)
	must.Succeed(t, err)
	tree := replacement(m.current, gvisorModule).New.Path
	otherCache := t.TempDir()
	must.WriteFile(t, otherCache, filepath.Base(tree)+"/go.mod", "")
	for why, text := range map[string]string{
		"is missing":                   strings.Replace(applied, filepath.Dir(tree), otherCache+"/gone", 1),
		"another version of uto-stack": strings.Replace(applied, filepath.Dir(tree), otherCache, 1),
		"of gVisor v0.0.1, but":        strings.ReplaceAll(applied, "for "+gvisorversion.Default, "for v0.0.1"),
	} {
		must.WriteFile(t, dir, "go.mod", text)
		must.FailWith(t, errorOf(Check(t.Context(), dir)), why)
		must.Succeed(t, errorOf(Apply(t.Context(), dir, Place{})))
		if got := must.ReadFile(t, dir, "go.mod"); got != applied {
			t.Errorf("%s: apply left %q", why, got)
		}
	}
}

func TestRequireThatTidyBroughtBackIsStillOurs(t *testing.T) {
	t.Parallel()
	dir := newModule(t, plainModule)
	must.Succeed(t, errorOf(Apply(t.Context(), dir, Place{})))
	require := "require " + libraryModule + " " + gomod.NoVersion
	must.WriteFile(t, dir, "go.mod", strings.Replace(must.ReadFile(t, dir, "go.mod"), gomod.Mark(require, ""), require, 1))
	must.Succeed(t, errorOf(Check(t.Context(), dir)))
	must.Succeed(t, errorOf(Remove(t.Context(), dir)))
	if got := must.ReadFile(t, dir, "go.mod"); got != plainModule {
		t.Errorf("remove left %q", got)
	}
}

// The go command keeps a line's comment when it changes the line.
func TestLinesThatTheUserHasRedirectedAreTheUsers(t *testing.T) {
	t.Parallel()
	for edit, line := range map[string]string{
		"-replace " + libraryModule + "=../mine": "replace " + libraryModule + " => ../mine\n",
		"-replace " + gvisorModule + "=/mine":    "replace " + gvisorModule + " => /mine\n",
		"-require " + libraryModule + "@v1.2.3":  "require " + libraryModule + " v1.2.3\n",
	} {
		dir := newModule(t, plainModule)
		apply(t, dir, Place{})
		goIn(t, dir, "mod edit "+edit)
		must.Succeed(t, errorOf(Remove(t.Context(), dir)))
		if got := must.ReadFile(t, dir, "go.mod"); got != plainModule+"\n"+line {
			t.Errorf("after go mod edit %s, remove left %q", edit, got)
		}
	}
}

func TestRemoveAddsTheChecksumOfAnUpdatedGVisor(t *testing.T) {
	t.Parallel()
	dir := newModule(t, plainModule)
	apply(t, dir, Place{})
	goIn(t, dir, "mod edit -require "+gvisorModule+"@"+gvisorversion.Older)
	must.Succeed(t, errorOf(Remove(t.Context(), dir)))
	if !strings.Contains(must.ReadFile(t, dir, "go.sum"), gvisorModule+" "+gvisorversion.Older+" h1:") {
		t.Error("go.sum lacks the gVisor that go.mod requires")
	}
}

func TestGVisorIsNotGuessedWhileARequirementCannotBeRead(t *testing.T) {
	dir := newModule(t, "module a\n\ngo 1.26\n\nrequire example.com/private v1.0.0\n")
	t.Setenv("GOPROXY", "off")
	must.FailWith(t, errorOf(Apply(t.Context(), dir, Place{})), "example.com/private")
}

func TestRefusalsChangeNothing(t *testing.T) {
	t.Parallel()
	for want, files := range map[string]map[string]string{
		"replaces gVisor with ../mine": {"go.mod": plainModule + "replace " + gvisorModule + " => ../mine\n"},
		"go.mod:6":                     {"go.mod": plainModule + "nonsense\n"},
		"no module line":               {"go.mod": ""},
		"do not compile": {
			"go.mod":     plainModule + "replace " + libraryModule + " => ./old\n",
			"old/go.mod": "module " + libraryModule + "\n", "old/stack/stack.go": "package stack\n\nvar _ = missing\n",
		},
	} {
		dir := newModule(t, plainModule)
		for name, text := range files {
			must.WriteFile(t, dir, name, text)
		}
		before := must.ReadFile(t, dir, "go.mod") + must.ReadFile(t, dir, "go.sum")
		must.FailWith(t, errorOf(Apply(t.Context(), dir, Place{})), want)
		if must.ReadFile(t, dir, "go.mod")+must.ReadFile(t, dir, "go.sum") != before {
			t.Errorf("%s: the module was changed", want)
		}
	}
	must.FailWith(t, errorOf(Apply(t.Context(), t.TempDir(), Place{})), "no Go module")
	must.FailWith(t, errorOf(Apply(t.Context(), "adopt.go", Place{})), "no directory")
}

// Users have files like the sample, which the first release wrote: never change it.
func TestGoModOfTheFirstReleaseIsCheckedUpdatedAndRemoved(t *testing.T) {
	t.Parallel()
	const original = "module example.com/app // mine\n\ngo 1.24\n\nrequire gvisor.dev/gvisor v0.0.0-20260224225140-573d5e7127a8\n"
	cache := t.TempDir()
	sample := strings.ReplaceAll(must.ReadFile(t, "testdata/applied-v1.mod"), "/home/user/.cache/uto-stack", cache)

	removed := newModule(t, sample)
	must.Succeed(t, errorOf(Remove(t.Context(), removed)))

	updated := newModule(t, sample)
	must.FailWith(t, errorOf(Check(t.Context(), updated)), "is missing")
	for _, r := range must.Get(open(t.Context(), updated)).current.Replace {
		must.Succeed(t, os.MkdirAll(r.New.Path, 0o700))
	}
	must.FailWith(t, errorOf(Check(t.Context(), updated)), "another version of uto-stack")
	must.Succeed(t, errorOf(Apply(t.Context(), updated, Place{})))
	must.Succeed(t, errorOf(Check(t.Context(), updated)))
	must.Succeed(t, errorOf(Remove(t.Context(), updated)))

	for how, dir := range map[string]string{"at once": removed, "after an update": updated} {
		if got := must.ReadFile(t, dir, "go.mod"); got != original {
			t.Errorf("removed %s, go.mod is %q", how, got)
		}
	}
}
