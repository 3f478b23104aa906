//go:build integration

package fork

import (
	"io/fs"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/uto-stack/uto-stack/internal/gotool"
	"github.com/uto-stack/uto-stack/internal/gvisorversion"
)

// newerGVisor is the supported version that go.mod does not select. The test
// downloads it and the Go that it needs,
// and so stands apart from those that work offline.
const (
	newerGVisor    = gvisorversion.Newer
	newerToolchain = "go1.27.3"
)

func TestEditsFitTheNewerGVisor(t *testing.T) {
	t.Setenv("GOTOOLCHAIN", newerToolchain)
	dir, err := gotool.Download(t.Context(), gvisorModule, newerGVisor)
	if err != nil {
		t.Fatal(err)
	}
	glue, err := fs.Sub(glueFiles, "_glue")
	if err != nil {
		t.Fatal(err)
	}
	changes, _, err := patch{edits, glue}.changes(os.DirFS(dir), newerGVisor)
	if err != nil {
		t.Fatal(err)
	}
	checkFits(t, dir, changes)
}

// Only netstack is patched in the older versions. The second is that of gvisor-tap-vsock 0.8.9.
func TestNetstackEditsFitTheOlderGVisors(t *testing.T) {
	for version, want := range map[string][]string{gvisorversion.Older: nil, "v0.0.0-20240916094835-a174eb65023f": {"no scoreboard"}} {
		dir, err := gotool.Download(t.Context(), gvisorModule, version)
		if err != nil {
			t.Fatal(err)
		}
		if omitted, err := OmittedEdits(dir, version); err != nil || !slices.Equal(omitted, want) {
			t.Errorf("%s: left out %q, error %v", version, omitted, err)
		}
		_, err = wholeChanges(upstream{version, dir})
		if err == nil || len(err.Error()) > 500 || !strings.Contains(err.Error(), gvisorversion.Default) {
			t.Errorf("%s: the patch of runsc gives %v, want a short refusal that names a version", version, err)
		}
	}
}
