package adopt

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/uto-stack/uto-stack/internal/checks/must"
	"github.com/uto-stack/uto-stack/internal/toolchain/forkdir"
)

// stopAfter takes the first n steps to the next state, which must not be all.
func stopAfter(t *testing.T, n int, m module, next state) {
	t.Helper()
	steps, err := m.steps(t.Context(), next)
	must.Succeed(t, err)
	for _, step := range steps[:n] {
		must.Succeed(t, errorOf(step()))
	}
	if n == len(steps) {
		t.Fatalf("there are only %d steps", n)
	}
}

// Each command has four steps here: the copy, go.work, go.mod and vendor.
func TestSecondRunFinishesWhatWasStoppedAfterAnyStep(t *testing.T) {
	t.Parallel()
	root := t.TempDir()
	a := filepath.Join(root, "a")
	must.Succeed(t, os.Rename(newModule(t, plainModule), a))
	must.WriteFile(t, a, "a.go", importing("bits"))
	goIn(t, a, "mod tidy")
	must.WriteFile(t, root, "go.work", "go 1.25.5\n\nuse ./a\n")
	goIn(t, root, "work vendor")
	before := snapshot(root)
	want := must.Get(must.Get(open(t.Context(), a)).plan(t.Context(), filepath.Join(a, copyDir), nil))
	apply(t, a, thirdParty)
	applied := snapshot(root)
	for n := 1; n < 4; n++ {
		m := must.Get(open(t.Context(), a))
		stopAfter(t, n, m, state{mod: m.own, sum: m.sum})
		must.Succeed(t, errorOf(Remove(t.Context(), a)))
		wantFiles(t, "after the second remove", root, before)

		m = must.Get(open(t.Context(), a))
		stopAfter(t, n, m, state{want.file, m.sum, must.Get(forkdir.Read(want.into)), want.files})
		must.FailWith(t, errorOf(Check(t.Context(), a)), "run `uto-stack fork apply`")
		apply(t, a, thirdParty)
		wantFiles(t, "after the second apply", root, applied)
	}
}

func TestSecondRunFinishesAHalfReplacedVendor(t *testing.T) {
	t.Parallel()
	dir := newVendoredModule(t, "bits")
	apply(t, dir, Place{})
	applied := snapshot(dir)
	for how, stop := range map[string]func(){
		"while drafting": func() { must.WriteFile(t, draftDir(dir), "half", "") },
		"while deleting": func() {
			must.Do(os.Rename(vendorDir(dir), draftDir(dir)))
			must.WriteFile(t, dir, "vendor/half", "")
		},
	} {
		stop()
		must.FailWith(t, errorOf(Check(t.Context(), dir)), "interrupted")
		apply(t, dir, Place{})
		wantFiles(t, how, dir, applied)
	}
}

func TestEditOfGoModDuringACommandIsKept(t *testing.T) {
	t.Parallel()
	dir := newModule(t, plainModule)
	m := must.Get(open(t.Context(), dir))
	must.WriteFile(t, dir, "go.mod", "module mine\n")
	must.FailWith(t, errorOf(m.change(t.Context(), state{mod: must.Get(m.own.RaiseGo()), sum: m.sum})), "changed meanwhile")
	if got := must.ReadFile(t, dir, "go.mod"); got != "module mine\n" {
		t.Errorf("go.mod is %q", got)
	}
}

func TestFailedStepSaysHowToFinishOrUndo(t *testing.T) {
	t.Parallel()
	dir := newVendoredModule(t, "bits")
	must.WriteFile(t, dir, "b.go", importing("missing"))
	before := snapshot(dir)
	err := errorOf(Apply(t.Context(), dir, Place{}))
	for _, phrase := range []string{"cannot bring", "go.mod is changed already", "repeat this command to finish", "`uto-stack fork remove`"} {
		if err == nil || !strings.Contains(err.Error(), phrase) {
			t.Errorf("got %v, want %q", err, phrase)
		}
	}
	must.Succeed(t, errorOf(Remove(t.Context(), dir)))
	wantFiles(t, "after remove", dir, before)

	if errorOf(Apply(t.Context(), dir, Place{})) == nil {
		t.Fatal("the second apply has succeeded")
	}
	must.Succeed(t, os.Remove(filepath.Join(dir, "b.go")))
	apply(t, dir, Place{})
	wantVendored(t, dir, "mod")
}
