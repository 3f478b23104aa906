package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestBadArgumentsNameTheVariableToSet(t *testing.T) {
	for _, c := range []struct{ version, archs, want string }{
		{"", "amd64", "VERSION"},
		{"release/1", "amd64", "VERSION"},
		{"v1 -X a=b", "amd64", "VERSION"},
		{"v1", "", "ARCHS"},
		{"v1", "amd64 riscv64", "ARCHS"},
	} {
		err := release(t.Context(), c.version, strings.Fields(c.archs), t.TempDir())
		if err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("version %q for %q gave %v, want a word on %s", c.version, c.archs, err, c.want)
		}
	}
}

func TestModuleWithoutALicenceIsNotShipped(t *testing.T) {
	dir := t.TempDir()
	if err := os.WriteFile(filepath.Join(dir, "NOTICE"), nil, 0o600); err != nil {
		t.Fatal(err)
	}
	if err := (manifest{}).addLicences("example.com/bare", dir); err == nil || !strings.Contains(err.Error(), "example.com/bare") {
		t.Errorf("got %v, want a refusal that names the module", err)
	}
}
