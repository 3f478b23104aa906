package fork

import (
	"errors"
	"go/parser"
	"go/token"
	"slices"
	"strings"
	"testing"
	"testing/fstest"
)

const (
	toyPackage = "pkg/toy"
	toyVersion = "v0.0.1-toy"
	toySource  = `package toy

type kettle struct {
	water int // litres
}

type lid struct{ open bool }

func (k *kettle) boil() error { // slowly
	fill(k,
		2) // to the mark
	if k.base.plugged() {
		switch {
		case cold():
			heat()
		}
	}
	defer func() {
		whistle()
	}()
	defer unplug()
	stir()
	stir()
	return pour()
}

func parts() []string {
	return []string{
		"spout",
	}
}

func (l lid) boil() { rattle(); settle() }

func boil() {
	heat()
}
`
)

func toyTree() fstest.MapFS {
	return fstest.MapFS{
		"go.mod":                 {Data: []byte("module toy\n")},
		"pkg/toy/doc.go":         {Data: []byte("package toy\n")},
		"pkg/toy/kettle.go":      {Data: []byte(toySource)},
		"pkg/toy/kettle_test.go": {Data: []byte("package toy\nfunc boil() { heat() }\n")},
	}
}

func patchToy(tree fstest.MapFS, edits ...edit) ([]change, error) {
	changes, _, err := patch{edits, fstest.MapFS{}}.changes(tree, toyVersion)
	return changes, err
}

func TestEditAddsItsLineAndNothingElse(t *testing.T) {
	for _, tc := range []struct {
		name     string
		place    place
		old, new string
	}{
		{"field", field("kettle"), "litres\n", "litres\n\tHOOK\n"},
		{"start of a method", atStart("kettle.boil"), "slowly\n", "slowly\n\tHOOK\n"},
		{"start of a function", atStart("boil"), "func boil() {\n", "func boil() {\n\tHOOK\n"},
		{"before a call", beforeCall("kettle.boil", "fill"), "\tfill(", "\tHOOK\n\tfill("},
		{"after a call of two lines", afterCall("kettle.boil", "fill"), "mark\n", "mark\n\tHOOK\n"},
		{"before a condition", beforeCall("kettle.boil", "k.base.plugged"), "\tif k", "\tHOOK\n\tif k"},
		{"after a condition", afterCall("kettle.boil", "k.base.plugged"), "\tdefer func", "\tHOOK\n\tdefer func"},
		{"in the head of a case", beforeCall("kettle.boil", "cold"), "\t\tswitch", "\t\tHOOK\n\t\tswitch"},
		{"in the body of a case", afterCall("kettle.boil", "heat"), "\t\t\theat()\n", "\t\t\theat()\n\t\t\tHOOK\n"},
		{"in a closure", afterCall("kettle.boil", "whistle"), "whistle()\n", "whistle()\n\t\tHOOK\n"},
		{"before a return", beforeCall("kettle.boil", "pour"), "\treturn", "\tHOOK\n\treturn"},
		{"struct on one line", field("lid"), "bool }", "bool \n\tHOOK\n}"},
		{"function on one line", atStart("lid.boil"), "{ rattle", "{\n\tHOOK\n rattle"},
		{"before a semicolon", afterCall("lid.boil", "rattle"), "rattle();", "rattle(); HOOK;"},
		{"after a semicolon", beforeCall("lid.boil", "settle"), "; settle", "; \nHOOK\nsettle"},
	} {
		t.Run(tc.name, func(t *testing.T) {
			got, err := patchToy(toyTree(), edit{tc.name, toyPackage, tc.place, "HOOK"})
			if err != nil {
				t.Fatal(err)
			}
			want := []change{{"pkg/toy/kettle.go", toySource, strings.Replace(toySource, tc.old, tc.new, 1)}}
			if !slices.Equal(got, want) {
				t.Fatalf("got\n%s\nwant\n%s", unified(got), unified(want))
			}
			if _, err := parser.ParseFile(token.NewFileSet(), "", got[0].after, 0); err != nil {
				t.Errorf("the result is not Go: %v", err)
			}
		})
	}
}

func TestEditEndsAList(t *testing.T) {
	got, err := patchToy(toyTree(), edit{"list", toyPackage, endOfList("parts"), `"handle",`})
	if err != nil {
		t.Fatal(err)
	}
	if want := strings.Replace(toySource, "\"spout\",\n", "\"spout\",\n\t\t\"handle\",\n", 1); got[0].after != want {
		t.Errorf("got\n%s", unified(got))
	}
}

func TestEditsAtOneSpotKeepTheirOrder(t *testing.T) {
	got, err := patchToy(toyTree(),
		edit{"last", toyPackage, afterCall("boil", "heat"), "three()"},
		edit{"first", toyPackage, atStart("boil"), "one()"},
		edit{"second", toyPackage, beforeCall("boil", "heat"), "two()"})
	if err != nil {
		t.Fatal(err)
	}
	if want := "{\n\tone()\n\ttwo()\n\theat()\n\tthree()\n}\n"; !strings.HasSuffix(got[0].after, want) {
		t.Errorf("got\n%s\nwant it to end in\n%s", got[0].after, want)
	}
}

func TestDriftNamesEveryEditAndTheVersion(t *testing.T) {
	tree := toyTree()
	tree["pkg/toy/other.go"] = &fstest.MapFile{Data: []byte("package toy\ntype lid struct{}\n")}
	_, err := patchToy(tree,
		edit{"fits", toyPackage, field("kettle"), "x int"},
		edit{"no struct", toyPackage, field("teapot"), "x int"},
		edit{"two files", toyPackage, field("lid"), "x int"},
		edit{"no method", toyPackage, atStart("teapot.boil"), "x()"},
		edit{"part of a callee", toyPackage, beforeCall("kettle.boil", "plugged"), "x()"},
		edit{"two calls", toyPackage, beforeCall("kettle.boil", "stir"), "x()"},
		edit{"dead code", toyPackage, afterCall("kettle.boil", "pour"), "x()"},
		edit{"too early", toyPackage, afterCall("kettle.boil", "unplug"), "x()"},
		edit{"no package", "pkg/gone", atStart("boil"), "x()"})
	if err == nil {
		t.Fatal("edits that do not fit were accepted")
	}
	want := [][2]string{
		{"no struct", "struct teapot is missing"},
		{"two files", "occurs 2 times"},
		{"no method", "func teapot.boil is missing"},
		{"part of a callee", "is missing"},
		{"two calls", "the call to stir in func kettle.boil occurs 2 times"},
		{"dead code", "return statement"},
		{"too early", "defer or go statement"},
		{"no package", "pkg/gone"},
	}
	if text := err.Error(); !strings.Contains(text, "no struct") || !strings.Contains(text, "7 more edits") || !strings.Contains(text, "run `go get") || len(text) > 400 {
		t.Errorf("want a short refusal with the first edit and the fix, got %q", text)
	}
	drift, _ := errors.AsType[driftError](err)
	if len(drift.edits) != len(want) {
		t.Fatalf("want %d edits, got %q", len(want), drift.edits)
	}
	for i, edit := range drift.edits {
		line := edit.Error()
		for _, part := range []string{want[i][0], want[i][1], toyVersion} {
			if !strings.Contains(line, part) {
				t.Errorf("%q lacks %q", line, part)
			}
		}
	}
}

func TestDiffShowsEditsAndGlue(t *testing.T) {
	glue := fstest.MapFS{"toy/hook.go": {Data: []byte("package toy\n")}}
	changes, _, err := patch{[]edit{{"hook", toyPackage, afterCall("boil", "heat"), "hook()"}}, glue}.changes(toyTree(), toyVersion)
	if err != nil {
		t.Fatal(err)
	}
	diff := unified(changes)
	for _, want := range []string{
		"--- a/pkg/toy/kettle.go\n+++ b/pkg/toy/kettle.go\n",
		" \theat()\n+\thook()\n }\n",
		"--- /dev/null\n+++ b/pkg/toy/uto_hook.go\n@@ -0,0 +1 @@\n+package toy\n",
	} {
		if !strings.Contains(diff, want) {
			t.Errorf("the diff lacks %q:\n%s", want, diff)
		}
	}
}

func TestGlueWithoutAnEditedPackageIsAnError(t *testing.T) {
	glue := fstest.MapFS{"stray/hook.go": {Data: []byte("package stray\n")}}
	err := patch{[]edit{{"hook", toyPackage, atStart("boil"), "hook()"}}, glue}.checkGlue()
	if err == nil || !strings.Contains(err.Error(), "stray") {
		t.Errorf("got %v, want an error that names the directory", err)
	}
}
