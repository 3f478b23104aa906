package lab

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/uto-stack/uto-stack/internal/lab/scenario"
)

// written loads a scenario from the text of a file, less its version.
func written(tb testing.TB, text string) scenario.Scenario {
	tb.Helper()
	path := filepath.Join(tb.TempDir(), "s.yaml")
	if err := os.WriteFile(path, []byte("version: 1\n"+text), 0o600); err != nil {
		tb.Fatal(err)
	}
	s, err := scenario.Load(path)
	if err != nil {
		tb.Fatal(err)
	}
	return s
}
