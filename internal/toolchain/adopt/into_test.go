package adopt

import (
	"bytes"
	"go/format"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/uto-stack/uto-stack/internal/checks/must"
	"github.com/uto-stack/uto-stack/internal/gotool"
	"github.com/uto-stack/uto-stack/internal/gvisorversion"
	"github.com/uto-stack/uto-stack/internal/toolchain/forkdir"
)

const (
	copyDir = "third_party/uto-stack-fork/"
	tcpFile = copyDir + "gvisor/pkg/tcpip/transport/tcp/snd.go"
)

var thirdParty = Place{Into: "third_party"}

func importing(packages ...string) string {
	text := "package a\n"
	for _, pkg := range packages {
		text += "import _ \"" + gvisorModule + "/pkg/" + pkg + "\"\n"
	}
	return text
}

func apply(t *testing.T, dir string, place Place) string {
	t.Helper()
	outcome, err := Apply(t.Context(), dir, place)
	must.Succeed(t, err)
	return outcome
}

func snapshot(dir string) forkdir.Files { return must.Get(forkdir.ReadFiles(dir)) }

func wantFiles(t *testing.T, when, dir string, want forkdir.Files) {
	t.Helper()
	got := snapshot(dir)
	all := maps.Clone(got)
	maps.Copy(all, want)
	for name := range all {
		if !bytes.Equal(got[name], want[name]) {
			t.Fatalf("%s, %s is %.400q, want %.400q", when, name, got[name], want[name])
		}
	}
}

// goIn runs the go command as a user would, in the workspace around dir.
func goIn(t *testing.T, dir, command string) string {
	t.Helper()
	out, err := gotool.Run(t.Context(), dir, []string{"GOWORK="}, strings.Fields(command)...)
	must.Succeed(t, err)
	return out
}

func wantPatched(t *testing.T, dir string, want bool) {
	t.Helper()
	if got := strings.Contains(goIn(t, dir, "list -deps ."), libraryModule+"/congestion"); got != want {
		t.Fatalf("%s builds on the fork: %v, want %v", dir, got, want)
	}
}

func TestCopyIsTheSameAnywhereAndMovesAndGoes(t *testing.T) {
	t.Parallel()
	dir, elsewhere := newModule(t, plainModule), newModule(t, plainModule)
	before := snapshot(dir)
	apply(t, dir, thirdParty)
	applied := snapshot(dir)
	for _, name := range []string{"gvisor/LICENSE", "uto-stack/LICENSE", "uto-stack/NOTICE", "gvisor.diff"} {
		if len(applied[copyDir+name]) == 0 {
			t.Errorf("the copy lacks %s", name)
		}
	}
	for name, content := range applied {
		if strings.Contains(name, "sentry") || bytes.Contains(content, []byte(dir)) {
			t.Errorf("%s is not needed, or has the module's path", name)
		}
		if formatted, _ := format.Source(content); filepath.Ext(name) == ".go" && !bytes.Equal(formatted, content) {
			t.Errorf("gofmt would change %s", name)
		}
	}
	apply(t, elsewhere, Place{})
	inCache := snapshot(elsewhere)
	for _, place := range []Place{{Into: "."}, {Into: filepath.Join(elsewhere, "third_party")}, {}} {
		apply(t, elsewhere, place)
		must.Succeed(t, errorOf(Check(t.Context(), elsewhere)))
	}
	wantFiles(t, "in another directory", elsewhere, applied)
	apply(t, elsewhere, Place{Cache: true})
	wantFiles(t, "back in the cache", elsewhere, inCache)

	must.Succeed(t, errorOf(Remove(t.Context(), dir)))
	wantFiles(t, "after remove", dir, before)
	if _, err := os.Stat(filepath.Join(dir, "third_party")); err == nil {
		t.Error("remove left an empty directory")
	}
}

func TestCheckCatchesAChangedCopyAndApplyRepairsIt(t *testing.T) {
	t.Parallel()
	dir := newModule(t, plainModule)
	apply(t, dir, thirdParty)
	applied := snapshot(dir)
	edit := string(applied[tcpFile]) + "// mine\n"
	for why, change := range map[string]func(){
		"snd.go was edited": func() { must.WriteFile(t, dir, tcpFile, edit) },
		"snd.go is missing": func() { must.Do(os.Remove(filepath.Join(dir, tcpFile))) },
		"has no manifest":   func() { must.Do(os.Remove(filepath.Join(dir, copyDir, "manifest.txt"))) },
		"made by another version": func() {
			outside := forkdir.Hash(nil) + "  gvisor//a.go\n" + forkdir.Hash(nil) + "  ../../go.sum\n"
			must.WriteFile(t, dir, copyDir+"manifest.txt", string(applied[copyDir+"manifest.txt"])+outside)
		},
		"another version of uto-stack": func() {
			must.WriteFile(t, dir, tcpFile, edit)
			must.WriteFile(t, dir, copyDir+"manifest.txt",
				strings.Replace(string(applied[copyDir+"manifest.txt"]), forkdir.Hash(applied[tcpFile]), forkdir.Hash([]byte(edit)), 1))
		},
	} {
		change()
		must.FailWith(t, errorOf(Check(t.Context(), dir)), why)
		_, saved, _ := strings.Cut(apply(t, dir, Place{}), "is saved in ")
		wantFiles(t, why, dir, applied)
		if why == "snd.go was edited" && must.ReadFile(t, saved, strings.TrimPrefix(tcpFile, copyDir)) != edit {
			t.Error("the edit is lost")
		}
	}

	for name, content := range applied {
		must.WriteFile(t, dir, name, strings.ReplaceAll(string(content), "\n", "\r\n"))
	}
	must.WriteFile(t, dir, copyDir+".DS_Store", "litter")
	must.Succeed(t, errorOf(Check(t.Context(), dir)))

	must.WriteFile(t, dir, copyDir+"gvisor/pkg/tcpip/mine.go", "mine")
	must.FailWith(t, errorOf(Check(t.Context(), dir)), "mine.go was added")
	must.FailWith(t, errorOf(Apply(t.Context(), dir, Place{})), "did not write")
	must.Succeed(t, errorOf(Remove(t.Context(), dir)))
	wantFiles(t, "after remove", filepath.Join(dir, copyDir), forkdir.Files{".DS_Store": []byte("litter"), "gvisor/pkg/tcpip/mine.go": []byte("mine")})
}

func TestCopyFollowsTheImportsAndTheVersion(t *testing.T) {
	t.Parallel()
	older := gvisorversion.Older
	dir := newModule(t, strings.Replace(plainModule, gvisorversion.Default, older, 1)+"require dep v0.0.0\nreplace dep => ./dep\n")
	must.WriteFile(t, dir, "dep/go.mod", "module dep\n")
	apply(t, dir, thirdParty)
	must.WriteFile(t, dir, "a_windows.go", importing("tcpip/link/muxed"))
	must.WriteFile(t, dir, "b/b_test.go", "//go:build special\n\n"+importing("tcpip/link/waitable")+"import _ \"dep\"\n")
	must.WriteFile(t, dir, "dep/dep.go", "package a\n")
	must.WriteFile(t, dir, "dep/dep_test.go", importing("tcpip/faketime"))
	must.WriteFile(t, dir, "ignored.go", "//go:build ignore\n\n"+importing("sentry/kernel"))
	must.FailWith(t, errorOf(Check(t.Context(), dir)), "lacks the package gvisor.dev/gvisor/pkg/tcpip/faketime")
	apply(t, dir, Place{})
	goIn(t, dir, "mod tidy")
	must.Succeed(t, errorOf(Check(t.Context(), dir)))
	if got := goIn(t, dir, "list -m -f {{.Version}} "+gvisorModule); got != older || strings.Contains(must.ReadFile(t, dir, copyDir, "manifest.txt"), "sentry") {
		t.Errorf("the module has gVisor %s, or the copy has what an ignored file imports", got)
	}

	goIn(t, dir, "mod edit -require "+gvisorModule+"@"+gvisorversion.Default)
	must.FailWith(t, errorOf(Check(t.Context(), dir)), "now selects "+gvisorversion.Default)
	apply(t, dir, Place{})
	must.Succeed(t, errorOf(Check(t.Context(), dir)))
}

func TestBadPlacesAreRefusedAndChangeNothing(t *testing.T) {
	t.Parallel()
	dir, outside := newModule(t, plainModule), t.TempDir()
	for _, name := range []string{"nested/go.mod", "taken/uto-stack-fork/README.md", "file"} {
		must.WriteFile(t, dir, name, "mine")
	}
	must.Succeed(t, os.Symlink(outside, filepath.Join(dir, "link")))
	must.Succeed(t, os.Symlink(outside, filepath.Join(dir, "nested", forkdir.Name)))
	before := snapshot(dir)
	for into, want := range map[string]string{
		"..": "leads out", outside: "leads out", "link/below": "leads out", "nested": "symbolic link", "file/below": "is a file",
		"third party": "has a space", "a:b": "not a valid name", "vendor": "in vendor", ".git/x": "git",
		"nested/below": "another module", copyDir: "has the name", "taken": "did not write",
	} {
		must.FailWith(t, errorOf(Apply(t.Context(), dir, Place{Into: into})), want)
	}
	wantFiles(t, "after the refusals", dir, before)
	wantFiles(t, "outside the module", outside, nil)
}

func TestEditsThatAreLeftOutAreNamed(t *testing.T) {
	t.Parallel()
	m := must.Get(open(t.Context(), newModule(t, plainModule)))
	upstream := must.Get(m.gvisor(t.Context()))
	changed := t.TempDir()
	must.Succeed(t, os.CopyFS(filepath.Join(changed, "pkg/tcpip"), os.DirFS(filepath.Join(upstream.Dir, "pkg/tcpip"))))
	const file = "pkg/tcpip/tcpip.go"
	must.WriteFile(t, changed, file, strings.Replace(must.ReadFile(t, changed, file), "MonotonicTime) Sub(", "MonotonicTime) Minus(", 1))
	p, err := m.planInCache(gotool.Source{Version: "v0.0.1", Dir: changed})
	must.Succeed(t, err)
	if got := p.describe(m); !strings.Contains(got, "left out") || !strings.Contains(got, "difference of times") {
		t.Errorf("apply says %q", got)
	}
}

// Users commit files like the sample: never change it.
func TestCopyOfFormat1IsCheckedUpdatedAndRemoved(t *testing.T) {
	t.Parallel()
	const original = "module example.com/app // mine\n\ngo 1.24\n\nrequire gvisor.dev/gvisor v0.0.0-20260224225140-573d5e7127a8\n"
	sample, header := must.ReadFile(t, "testdata/into-v1.txt"), regexp.MustCompile(`(?m)^-- (.*) --\n`)
	for _, update := range []bool{false, true} {
		dir := newModule(t, original)
		before, contents := snapshot(dir), header.Split(sample, -1)[1:]
		for i, name := range header.FindAllStringSubmatch(sample, -1) {
			must.WriteFile(t, dir, name[1], contents[i])
		}
		if update {
			must.FailWith(t, errorOf(Check(t.Context(), dir)), "lacks the package")
			apply(t, dir, Place{})
			must.Succeed(t, errorOf(Check(t.Context(), dir)))
		}
		must.Succeed(t, errorOf(Remove(t.Context(), dir)))
		wantFiles(t, "after remove", dir, before)
	}
}

func TestModuleIsReachedThroughALink(t *testing.T) {
	t.Parallel()
	dir, link := newModule(t, plainModule), filepath.Join(t.TempDir(), "link")
	before := snapshot(dir)
	must.Succeed(t, os.Symlink(dir, link))
	apply(t, link, thirdParty)
	must.Succeed(t, errorOf(Check(t.Context(), dir)))
	must.Succeed(t, errorOf(Remove(t.Context(), link)))
	wantFiles(t, "after remove", link, before)
}
