package fork

import (
	"slices"
	"strings"
	"testing"
	"testing/fstest"
)

func TestExactlyOneAlternativeMustFit(t *testing.T) {
	for _, tc := range []struct {
		name          string
		place         place
		line, failure string
	}{
		{"the first", either(atStart("boil"), atStart("brew").withCode("OTHER")), "HOOK", ""},
		{"the second, with its own line", either(atStart("brew"), atStart("boil").withCode("OTHER")), "OTHER", ""},
		{"one place, by a condition", either(atStart("boil").when("!lid"), atStart("boil").when("lid").withCode("OTHER")), "OTHER", ""},
		{"neither", either(atStart("brew"), atStart("boil").when("urn")), "", "func brew or func boil (when urn) is missing"},
		{"both", either(atStart("boil"), atStart("parts")), "", "occurs 2 times"},
	} {
		t.Run(tc.name, func(t *testing.T) {
			got, err := patchToy(toyTree(), edit{tc.name, toyPackage, tc.place, "HOOK"})
			if tc.failure != "" {
				if err == nil || !strings.Contains(err.Error(), tc.failure) {
					t.Fatalf("got %v, want %q", err, tc.failure)
				}
				return
			}
			want := strings.Replace(toySource, "func boil() {\n", "func boil() {\n\t"+tc.line+"\n", 1)
			if err != nil || len(got) != 1 || got[0].after != want {
				t.Errorf("got %v and\n%s\nwant the line %s", err, unified(got), tc.line)
			}
		})
	}
}

func TestGlueIsChosenByWhatTheSourceDeclares(t *testing.T) {
	tree := toyTree()
	tree["pkg/sink/tap.go"] = &fstest.MapFile{Data: []byte("package sink\nconst hot = 1\ntype tap interface{ turn(by int) }\n")}
	for conditions, want := range map[string]bool{
		"parts": true, "urn": false, "!parts": false, "!urn": true,
		"kettle.boil": true, "kettle.water": true, "lid.water": false,
		"kettle.water int": true, "kettle.water uint": false, "parts []string": true, "!lid.boil error": true,
		"pkg/sink:hot": true, "pkg/sink:hot int": false, "pkg/sink:tap.turn by int": true, "pkg/sink:parts": false, "pkg/none:parts": false,
		"parts,lid": true, "parts,urn": false,
	} {
		text := "package toy\n"
		for condition := range strings.SplitSeq(conditions, ",") {
			text += conditionPrefix + condition + "\r\n"
		}
		p := patch{[]edit{{"hook", toyPackage, atStart("boil"), "HOOK"}}, fstest.MapFS{"toy/extra.go": {Data: []byte(text)}}}
		changes, _, err := p.changes(tree, toyVersion)
		got := slices.ContainsFunc(changes, func(c change) bool { return c.path == "pkg/toy/uto_extra.go" })
		if err != nil || got != want {
			t.Errorf("when %s: added %t, error %v; want %t", conditions, got, err, want)
		}
	}
}

func TestOnlyAnEditForSpeedIsLeftOut(t *testing.T) {
	p := patch{glue: fstest.MapFS{}, edits: []edit{
		{"fits", toyPackage, forSpeed(atStart("boil")), "HOOK"},
		{"missing", toyPackage, forSpeed(atStart("brew")), "LOST"},
		{"ambiguous", toyPackage, forSpeed(beforeCall("kettle.boil", "stir")), "LOST"},
	}}
	changes, omitted, err := p.changes(toyTree(), toyVersion)
	if err != nil || !slices.Equal(omitted, []string{"missing", "ambiguous"}) {
		t.Errorf("left out %q, error %v", omitted, err)
	}
	if diff := unified(changes); !strings.Contains(diff, "HOOK") || strings.Contains(diff, "LOST") {
		t.Errorf("want only the edit that fits:\n%s", diff)
	}

	p.edits = append(p.edits, edit{"behaviour", toyPackage, atStart("brew"), "HOOK"})
	if _, _, err := p.changes(toyTree(), toyVersion); err == nil || !strings.Contains(err.Error(), `"behaviour"`) || strings.Contains(err.Error(), `"missing"`) {
		t.Errorf("got %v, want an error for the edit of behaviour alone", err)
	}
}

func TestAnEditForSomeVersionsMustFitThose(t *testing.T) {
	changes, err := patchToy(toyTree(),
		edit{"needed", toyPackage, onlyWhen("lid", atStart("boil")), "HOOK " + versionPlaceholder},
		edit{"not needed", toyPackage, onlyWhen("urn", atStart("parts")), "LOST"},
		edit{"with its sign", toyPackage, onlyWith(beforeCall("boil", "heat"), atStart("parts")), "SIGNED"},
		edit{"without its sign", toyPackage, onlyWith(beforeCall("boil", "chill"), atStart("parts")), "LOST"},
		edit{"in no package", "pkg/none", onlyWhen("urn", atStart("brew")), "LOST"})
	if diff := unified(changes); err != nil || !strings.Contains(diff, "HOOK "+toyVersion) || !strings.Contains(diff, "SIGNED") || strings.Contains(diff, "LOST") {
		t.Errorf("got %v, want only the needed edits, with the version:\n%s", err, diff)
	}
	if _, err := patchToy(toyTree(), edit{"needed", toyPackage, onlyWhen("lid", atStart("brew")), "HOOK"}); err == nil {
		t.Error("an edit that is needed and does not fit was left out")
	}
}

func TestACommitOfTheMasterBranchIsNamedAsSuch(t *testing.T) {
	tree := toyTree()
	tree["pkg/tcpip/BUILD"] = &fstest.MapFile{}
	_, err := patchToy(tree, edit{"generated", toyPackage, atStart("kettle.StateSave"), "HOOK"})
	if err == nil || !strings.Contains(err.Error(), "master branch") {
		t.Errorf("got %v, want the branch named", err)
	}
}
