package runsc

import (
	"os"
	"path/filepath"
	"testing"
)

func TestLocatePrefersAnIDToANameToAPrefix(t *testing.T) {
	root := t.TempDir()
	t.Setenv("PATH", root)
	for name, text := range map[string]string{
		"ab_sandbox:ab.state": "", "abc1_sandbox:abc1.state": "", "abc1_sandbox:abc1.lock": "", "abc2_sandbox:pod.state": "", "db7_sandbox:db7.state": "", "e55_sandbox:e55.state": "",
		"docker": "#!/bin/sh\ncase $5 in ab|db) echo abc2;; d) echo of-another-runtime;; *) exit 1;; esac",
	} {
		if err := os.WriteFile(filepath.Join(root, name), []byte(text), 0o700); err != nil {
			t.Fatal(err)
		}
	}
	for name, want := range map[string]string{"ab": "ab", "db": "abc2", "abc1": "abc1", "e": "e55", "abc": "", "d": "", "x": ""} {
		if got, err := Locate(t.Context(), name, root); got.ID != want || (err == nil) != (want != "") {
			t.Errorf("%q is %q (%v), want %q", name, got.ID, err, want)
		}
	}
}
