//go:build integration

package fork

import (
	"io/fs"
	"os"
	"testing"

	"github.com/uto-stack/uto-stack/internal/gotool"
)

// newerGVisor is the supported version that go.mod does not select. The test
// downloads it and the Go that it needs,
// and so stands apart from those that work offline.
const (
	newerGVisor    = "v0.0.0-20261203234649-79e94b173005"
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

// olderGVisor is the version that wireguard-go requires. Only netstack is patched there.
const olderGVisor = "v0.0.0-20250503011706-39ed1f5ac29c"

func TestNetstackEditsFitTheOlderGVisor(t *testing.T) {
	dir, err := gotool.Download(t.Context(), gvisorModule, olderGVisor)
	if err != nil {
		t.Fatal(err)
	}
	if omitted, err := OmittedEdits(dir, olderGVisor); err != nil || len(omitted) > 0 {
		t.Errorf("left out %q, error %v", omitted, err)
	}
}
