package rebuild

import (
	"runtime/debug"
	"slices"
	"strings"
	"testing"
)

func TestBuildKeepsTheSettings(t *testing.T) {
	b := testBuild(&debug.BuildInfo{
		Path: modulePath + "/stack.test",
		Settings: []debug.BuildSetting{
			{Key: "-race", Value: "true"},
			{Key: "-tags", Value: "a,b"},
			{Key: "-ldflags", Value: "-s"},
			{Key: "CGO_ENABLED", Value: "1"},
			{Key: "GOARCH", Value: "386"},
			{Key: "vcs", Value: "git"},
		},
	}, "atomic", []string{"-test.fuzz=FuzzOption"})

	for _, want := range []string{"-race=true", "-tags=a,b", "-covermode=atomic", "-fuzz=."} {
		if !slices.Contains(b.args, want) {
			t.Errorf("%q lacks %s", b.args, want)
		}
	}
	if !strings.Contains(strings.Join(b.args, " "), "-ldflags=-s -X "+packagePath+".rebuilt=true") {
		t.Errorf("%q lacks the user's linker flags, or the guard against a loop", b.args)
	}
	if want := []string{"CGO_ENABLED=1", "GOARCH=386"}; !slices.Equal(b.env, want) {
		t.Errorf("got environment %q, want %q", b.env, want)
	}
	if want := modulePath + "/stack"; b.pkg != want {
		t.Errorf("got package %s, want %s", b.pkg, want)
	}
}
