package adopt

import (
	"path/filepath"
	"strings"
	"testing"

	"github.com/uto-stack/uto-stack/internal/checks/must"
	"github.com/uto-stack/uto-stack/internal/gvisorversion"
	"github.com/uto-stack/uto-stack/internal/toolchain/forkdir"
)

const vendoredTCP = "vendor/gvisor.dev/gvisor/pkg/tcpip/transport/tcp/snd.go"

// wantVendored fails unless the go command would leave vendor as it is.
func wantVendored(t *testing.T, dir, command string) {
	t.Helper()
	fresh := t.TempDir()
	goIn(t, dir, command+" vendor -o "+fresh)
	wantFiles(t, "against the go command's", filepath.Join(dir, "vendor"), snapshot(fresh))
}

// Tests that need no TCP import bits, which makes vendor a few files in place of hundreds.
func newVendoredModule(t *testing.T, pkg string) string {
	dir := newModule(t, plainModule)
	must.WriteFile(t, dir, "a.go", importing(pkg))
	goIn(t, dir, "mod tidy")
	goIn(t, dir, "mod vendor")
	return dir
}

func TestVendorFollowsTheFork(t *testing.T) {
	t.Parallel()
	dir := newVendoredModule(t, "tcpip/transport/tcp")
	before := snapshot(dir)
	for _, place := range []Place{{}, thirdParty} {
		apply(t, dir, place)
		wantPatched(t, dir, true)
		wantVendored(t, dir, "mod")
	}
	goIn(t, dir, "mod tidy")
	must.Succeed(t, errorOf(Check(t.Context(), dir)))
	must.WriteFile(t, dir, vendoredTCP, "package tcp\n")
	must.FailWith(t, errorOf(Check(t.Context(), dir)), "vendor does not match")
	must.WriteFile(t, dir, "vendor/"+libraryModule+"/NOTES", "mine")
	outcome, err := Remove(t.Context(), dir)
	must.Succeed(t, err)
	wantFiles(t, "after remove", dir, before)
	_, saved, ok := strings.Cut(outcome, "is saved in ")
	if !ok {
		t.Fatalf("the edits in vendor are lost: %s", outcome)
	}
	wantFiles(t, "in the cache", saved+"/"+libraryModule, forkdir.Files{"NOTES": []byte("mine")})
	wantFiles(t, "in the cache", saved+"/"+gvisorModule, forkdir.Files{"pkg/tcpip/transport/tcp/snd.go": []byte("package tcp\n")})
}

func TestEditInVendorThatWouldBeLostIsRefused(t *testing.T) {
	t.Parallel()
	dir := newVendoredModule(t, "bits")
	for _, name := range []string{"vendor/" + gvisorModule + "/LICENSE", "vendor/golang.org/x/exp/constraints/constraints.go", "vendor/README"} {
		must.WriteFile(t, dir, name, "mine")
		before := snapshot(dir)
		must.FailWith(t, errorOf(Apply(t.Context(), dir, Place{})), name+" was changed by hand")
		wantFiles(t, "after the refusal", dir, before)
		goIn(t, dir, "mod vendor")
	}

	// Once vendor has the fork, the edit is in no danger until remove.
	apply(t, dir, Place{})
	must.WriteFile(t, dir, "vendor/README", "mine")
	before := snapshot(dir)
	apply(t, dir, Place{})
	must.Succeed(t, errorOf(Check(t.Context(), dir)))
	must.FailWith(t, errorOf(Remove(t.Context(), dir)), "README was changed by hand")
	wantFiles(t, "after apply and remove", dir, before)
}

// While gVisor is replaced, go get cannot see what its new version requires.
func TestVendorWaitsForTidyAfterAnUpdateOfGVisor(t *testing.T) {
	t.Parallel()
	dir := newModule(t, strings.Replace(plainModule, gvisorversion.Default, gvisorversion.Older, 1))
	must.WriteFile(t, dir, "a.go", importing("tcpip/transport/tcp"))
	apply(t, dir, thirdParty)
	goIn(t, dir, "mod tidy")
	goIn(t, dir, "mod vendor")
	goIn(t, dir, "mod edit -require "+gvisorModule+"@"+gvisorversion.Default)
	if got := apply(t, dir, Place{}); !strings.Contains(got, "run `go mod tidy`") {
		t.Errorf("apply says %q", got)
	}
	must.FailWith(t, errorOf(Check(t.Context(), dir)), "run `go mod tidy`")
	goIn(t, dir, "mod tidy")
	goIn(t, dir, "mod vendor")
	must.Succeed(t, errorOf(Check(t.Context(), dir)))
}
