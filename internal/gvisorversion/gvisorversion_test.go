package gvisorversion

import (
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/uto-stack/uto-stack/internal/checks/must"
)

func TestTheManualListsTheVersionsThatWork(t *testing.T) {
	page, _, _ := strings.Cut(must.ReadFile(t, "../../docs/reference", "gvisor-versions.md"), "| Refused")
	var listed []string
	for _, commit := range regexp.MustCompile(`\d{14}-[0-9a-f]{12}`).FindAllString(page, -1) {
		listed = append(listed, "v0.0.0-"+commit)
	}
	slices.Sort(listed)
	if !slices.Equal(listed, working) {
		t.Errorf("the manual has %v, and the code %v", listed, working)
	}
}

func TestNearestIsNoOlderIfItCanBe(t *testing.T) {
	for version, want := range map[string]string{
		"v0.0.0-20230927004350-cbd86285d259": working[0],
		"v0.0.0-20260223000000-000000000000": Default,
		"v0.0.0-20990101000000-000000000000": Newer,
	} {
		if got := Nearest(version); got != want {
			t.Errorf("%s: got %s, want %s", version, got, want)
		}
	}
}

func TestCITestsTheNamedVersions(t *testing.T) {
	for version, file := range map[string]string{Default: "go.mod", Newer: "Makefile", Older: "Makefile"} {
		if !strings.Contains(must.ReadFile(t, "../..", file), version) {
			t.Errorf("%s does not have gVisor %s", file, version)
		}
	}
}
