//go:build integration && tsnet

package integration

import (
	"strings"
	"testing"
)

// The module is no program, so tsnet cannot start. It takes minutes to compile.
func TestTsnetCompilesOnTheFork(t *testing.T) {
	a := newAdopter(t, map[string]string{
		"go.mod":     "module adopter\n\ngo 1.26\n",
		"adopter.go": "package adopter\n\nimport _ \"tailscale.com/tsnet\"\n",
	})
	a.run("", "go", "get", "tailscale.com/tsnet@v1.102.5")
	a = a.shareWithTeam()
	a.run("", "go", "build")
	if deps := a.run("", "go", "list", "-deps"); !strings.Contains(deps, "uto-stack/congestion") {
		t.Error("tsnet was compiled without the patched TCP")
	}
}
