package fork

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/uto-stack/uto-stack/internal/gotool"
)

func moduleWith(t *testing.T, files map[string]string) string {
	t.Helper()
	dir := t.TempDir()
	for name, text := range files {
		path := filepath.Join(dir, name)
		if err := errors.Join(os.MkdirAll(filepath.Dir(path), 0o700), os.WriteFile(path, []byte(text), 0o600)); err != nil {
			t.Fatal(err)
		}
	}
	return dir
}

func TestAnEarlierForkIsNotPatchedAgain(t *testing.T) {
	want, err := findUpstream(t.Context(), ".")
	if err != nil {
		t.Fatal(err)
	}
	// The module cache has it, and this module's go.sum has vouched for it.
	t.Setenv("GONOSUMDB", gvisorModule)
	importer := moduleWith(t, map[string]string{
		"go.mod":     "module importer\ngo 1.26\nrequire " + gvisorModule + " " + want.version + "\nreplace " + gvisorModule + " => ./old\n",
		"old/go.mod": "module " + gvisorModule + "\ngo 1.26\n",
	})
	for _, state := range []string{"present", "deleted"} {
		if got, err := findUpstream(t.Context(), importer); err != nil || got != want {
			t.Errorf("with the earlier fork %s: got %v, %v, want %v", state, got, err, want)
		}
		if err := os.RemoveAll(filepath.Join(importer, "old")); err != nil {
			t.Fatal(err)
		}
	}
}

func TestNothingIsSelectedWithoutARequirement(t *testing.T) {
	for name, files := range map[string]map[string]string{
		"no module":      nil,
		"another module": {"go.mod": "module other\ngo 1.26\n"},
	} {
		if got, err := selectedGVisor(t.Context(), moduleWith(t, files)); err != nil || got.Version != "" {
			t.Errorf("%s: got %v, %v, want no version and no error", name, got, err)
		}
	}
}

func TestBrokenModuleIsReported(t *testing.T) {
	_, err := findUpstream(t.Context(), moduleWith(t, map[string]string{"go.mod": "nonsense\n"}))
	if err == nil || !strings.Contains(err.Error(), "go.mod") {
		t.Errorf("got %v, want an error that names go.mod", err)
	}
}

func TestMissingGoIsReported(t *testing.T) {
	t.Setenv("PATH", t.TempDir())
	if _, err := Diff(t.Context(), "."); !errors.Is(err, gotool.ErrMissing) {
		t.Errorf("got %v, want %v", err, gotool.ErrMissing)
	}
}
