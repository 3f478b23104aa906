//go:build integration

package integration

import (
	"path/filepath"
	"sync"
	"testing"
)

var buildRunsc = sync.OnceValues(func() (string, error) {
	path := filepath.Join(filepath.Dir(binary), "uto-runsc")
	_, err := goCommandWith([]string{"GOWORK=" + workspace, "CGO_ENABLED=0"},
		"build", "-trimpath", "-tags", "runsc", "-o", path, "../cmd/uto-runsc")
	return path, err
})

// runscBinary returns the path of uto-runsc, which lies beside binary. The
// first call builds it as "make runsc" does, so the two share Go's cache.
func runscBinary(t *testing.T) string {
	t.Helper()
	path, err := buildRunsc()
	check(t, err)
	return path
}
