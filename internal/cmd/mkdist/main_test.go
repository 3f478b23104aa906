package main

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/fstest"

	"golang.org/x/mod/modfile"
)

func TestBadArgumentsNameTheVariableToSet(t *testing.T) {
	for _, c := range []struct{ version, archs, want string }{
		{"", "amd64", "VERSION"},
		{"release/1", "amd64", "VERSION"},
		{"v1 -X a=b", "amd64", "VERSION"},
		{"v1", "", "ARCHS"},
		{"v1", "amd64 riscv64", "ARCHS"},
	} {
		err := release(t.Context(), c.version, gvisor{}, strings.Fields(c.archs), t.TempDir())
		if err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("version %q for %q gave %v, want a word on %s", c.version, c.archs, err, c.want)
		}
	}
}

func TestShimIsOfTheRuntimesGVisor(t *testing.T) {
	gvisorOf := func(module string) string {
		path := filepath.Join("../../..", module, "go.mod")
		text, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		file, err := modfile.Parse(path, text, nil)
		if err != nil {
			t.Fatal(err)
		}
		for _, required := range file.Require {
			if required.Mod.Path == "gvisor.dev/gvisor" {
				return required.Mod.Version
			}
		}
		t.Fatalf("%s does not require gVisor", path)
		return ""
	}
	if shim, runtime := gvisorOf(shimModule), gvisorOf("."); shim != runtime {
		t.Errorf("the shim has gVisor %s: go get %s in %s", shim, runtime, shimModule)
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

func TestArchiveHasTheManualsFolders(t *testing.T) {
	got, err := manual(fstest.MapFS{"docs/a.md": {}, "docs/docs_test.go": {}, "docs/images/b.svg": {}, "docs/roam/c.md": {}})
	if want := []string{"docs/a.md", "docs/images/b.svg", "docs/roam/c.md"}; err != nil || !slices.Equal(got, want) {
		t.Errorf("got %v, %v; want %v", got, err, want)
	}
}
