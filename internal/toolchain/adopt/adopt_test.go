package adopt

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/uto-stack/uto-stack/internal/toolchain/adopt/gomod"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func read(t *testing.T, dir, name string) string {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(dir, name))
	check(t, err)
	return string(text)
}

func write(t *testing.T, dir, name, text string) {
	t.Helper()
	check(t, os.MkdirAll(filepath.Dir(filepath.Join(dir, name)), 0o700))
	check(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600))
}

var plainModule = "module a // mine\n\ngo 1.25.5\n\nrequire " + gvisorModule + " " + supported[0] + "\n"

// newModule has this checkout's checksums, so that it needs no network.
func newModule(t *testing.T, text string) string {
	t.Helper()
	t.Setenv("GOWORK", "")
	dir := t.TempDir()
	write(t, dir, "go.mod", text)
	write(t, dir, "go.sum", read(t, "../../..", "go.sum"))
	return dir
}

func wantError(t *testing.T, err error, want string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("got %v, want %q", err, want)
	}
}

func errorOf(_ string, err error) error { return err }

func TestApplyRepeatsAndRemoveRestores(t *testing.T) {
	crlf := strings.ReplaceAll(plainModule, "\n", "\r\n")
	dir := newModule(t, "\ufeff"+crlf)
	sum := read(t, dir, "go.sum")
	wantError(t, errorOf(Check(t.Context(), dir)), "does not use the patched gVisor")
	check(t, errorOf(Apply(t.Context(), dir)))
	applied := read(t, dir, "go.mod")

	write(t, dir, "below/file", "")
	check(t, errorOf(Apply(t.Context(), filepath.Join(dir, "below"))))
	check(t, errorOf(Check(t.Context(), dir)))
	if again := read(t, dir, "go.mod"); again != applied {
		t.Errorf("a second apply changed %q to %q", applied, again)
	}
	check(t, errorOf(Remove(t.Context(), dir)))
	if got := read(t, dir, "go.mod"); got != crlf || read(t, dir, "go.sum") != sum {
		t.Errorf("go.sum changed, or remove left %q", got)
	}
}

func TestCheckSaysWhyAndApplyRepairs(t *testing.T) {
	dir := newModule(t, plainModule)
	check(t, errorOf(Apply(t.Context(), dir)))
	applied := read(t, dir, "go.mod")
	m, err := open(dir)
	check(t, err)
	tree := replacement(m.current, gvisorModule).New.Path
	for why, text := range map[string]string{
		"is missing":                   strings.Replace(applied, tree, tree+"-gone", 1),
		"another version of uto-stack": strings.Replace(applied, tree, t.TempDir(), 1),
		"of gVisor v0.0.1, but":        strings.ReplaceAll(applied, "for "+supported[0], "for v0.0.1"),
	} {
		write(t, dir, "go.mod", text)
		wantError(t, errorOf(Check(t.Context(), dir)), why)
		check(t, errorOf(Apply(t.Context(), dir)))
		if got := read(t, dir, "go.mod"); got != applied {
			t.Errorf("%s: apply left %q", why, got)
		}
	}
}

func TestRequireThatTidyBroughtBackIsStillOurs(t *testing.T) {
	dir := newModule(t, plainModule)
	check(t, errorOf(Apply(t.Context(), dir)))
	require := "require " + libraryModule + " " + gomod.NoVersion
	write(t, dir, "go.mod", strings.Replace(read(t, dir, "go.mod"), gomod.Mark(require, ""), require, 1))
	check(t, errorOf(Check(t.Context(), dir)))
	check(t, errorOf(Remove(t.Context(), dir)))
	if got := read(t, dir, "go.mod"); got != plainModule {
		t.Errorf("remove left %q", got)
	}
}

func TestRefusalsChangeNothing(t *testing.T) {
	for want, files := range map[string]map[string]string{
		"replaces gVisor with ../mine": {"go.mod": plainModule + "replace " + gvisorModule + " => ../mine\n"},
		"go.mod:6":                     {"go.mod": plainModule + "nonsense\n"},
		"no module line":               {"go.mod": ""},
		"go mod vendor":                {"vendor/modules.txt": ""},
		"GOWORK=off":                   {"go.work": "go 1.26\nuse .\n"},
		"do not compile": {
			"go.mod":     plainModule + "replace " + libraryModule + " => ./old\n",
			"old/go.mod": "module " + libraryModule + "\n", "old/stack/stack.go": "package stack\n\nvar _ = missing\n",
		},
	} {
		dir := newModule(t, plainModule)
		for name, text := range files {
			write(t, dir, name, text)
		}
		before := read(t, dir, "go.mod") + read(t, dir, "go.sum")
		wantError(t, errorOf(Apply(t.Context(), dir)), want)
		if read(t, dir, "go.mod")+read(t, dir, "go.sum") != before {
			t.Errorf("%s: the module was changed", want)
		}
	}
	wantError(t, errorOf(Apply(t.Context(), t.TempDir())), "no Go module")
	wantError(t, errorOf(Apply(t.Context(), "adopt.go")), "no directory")
}

func TestSupportedVersionsAreThoseThatAreTested(t *testing.T) {
	for i, name := range []string{"go.mod", "Makefile"} {
		if !strings.Contains(read(t, "../../..", name), supported[i]) {
			t.Errorf("%s does not have gVisor %s", name, supported[i])
		}
	}
}
