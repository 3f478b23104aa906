package adopt

import (
	"path/filepath"
	"strings"
	"testing"

	"github.com/uto-stack/uto-stack/internal/checks/must"
	"github.com/uto-stack/uto-stack/internal/gvisorversion"
)

// newWorkspace has the modules a and b. Module a imports b, which is not published.
func newWorkspace(t *testing.T) (root, a, b string) {
	root = t.TempDir()
	must.WriteFile(t, root, "go.work", "go 1.25.5\n\nuse ./a\n\nuse ./b // mine\n")
	for name, pkg := range map[string]string{"a": "tcpip/link/muxed", "b": "tcpip/link/waitable"} {
		dir := filepath.Join(root, name)
		must.WriteFile(t, dir, "go.mod", strings.Replace(plainModule, "module a", "module "+name, 1))
		must.WriteFile(t, dir, "go.sum", must.ReadFile(t, "../../..", "go.sum"))
		must.WriteFile(t, dir, "a.go", importing("tcpip/transport/tcp", pkg))
		goIn(t, dir, "mod tidy")
	}
	must.WriteFile(t, root, "a/b.go", "package a\nimport _ \"b\"\n")
	return root, filepath.Join(root, "a"), filepath.Join(root, "b")
}

func TestWorkspaceBuildsAsItsModulesComeAndGo(t *testing.T) {
	t.Parallel()
	root, a, b := newWorkspace(t)
	goIn(t, root, "work vendor")
	before := snapshot(root)
	for _, step := range []struct {
		dir   string
		place Place
	}{{a, Place{}}, {b, thirdParty}, {a, thirdParty}} {
		apply(t, step.dir, step.place)
		wantPatched(t, a, true)
		wantVendored(t, root, "work")
		must.Succeed(t, errorOf(Check(t.Context(), a)))
	}
	must.Succeed(t, errorOf(Check(t.Context(), b)))

	work := must.ReadFile(t, root, "go.work")
	must.WriteFile(t, root, "go.work", string(before["go.work"]))
	must.FailWith(t, errorOf(Check(t.Context(), a)), "go.work does not fit")
	must.WriteFile(t, root, "go.work", work)

	must.Succeed(t, errorOf(Remove(t.Context(), a)))
	wantPatched(t, a, true)
	must.Succeed(t, errorOf(Remove(t.Context(), b)))
	wantPatched(t, a, false)
	wantFiles(t, "after remove", root, before)
}

// The copy has the packages of the whole workspace, which are more than the module needs alone.
func TestCopyFromAWorkspacePassesTheCheckOutsideIt(t *testing.T) {
	_, _, b := newWorkspace(t)
	apply(t, b, thirdParty)
	t.Setenv("GOWORK", "off")
	must.Succeed(t, errorOf(Check(t.Context(), b)))
}

func TestWorkspaceWithAnotherGVisorIsRefused(t *testing.T) {
	t.Parallel()
	_, a, b := newWorkspace(t)
	goIn(t, a, "mod edit -require "+gvisorModule+"@"+gvisorversion.Older)
	must.FailWith(t, errorOf(Apply(t.Context(), a, thirdParty)), "go get "+gvisorModule+"@"+gvisorversion.Default)
	apply(t, b, thirdParty)
	wantPatched(t, a, true)
}

func TestWorkspaceThatUsesTheCopyIsToldToDropIt(t *testing.T) {
	t.Parallel()
	root, a, _ := newWorkspace(t)
	apply(t, a, thirdParty)
	goIn(t, root, "work use -r .")
	_, err := Remove(t.Context(), a)
	if err == nil || !strings.Contains(err.Error(), "-dropuse") {
		t.Fatalf("remove returned %v, want the command that repairs go.work", err)
	}
	goIn(t, root, strings.TrimPrefix(strings.Split(err.Error(), "`")[1], "go "))
	must.Succeed(t, errorOf(Remove(t.Context(), a)))
	wantPatched(t, a, false)
}
