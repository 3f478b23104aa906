package wirescript

import (
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/uto-stack/uto-stack/internal/toolchain/rebuild"
)

func TestMain(m *testing.M) { rebuild.Test(m) }

func all(t *testing.T) []Script {
	t.Helper()
	scripts, err := All()
	if err != nil {
		t.Fatal(err)
	}
	return scripts
}

func TestWireScripts(t *testing.T) {
	for _, script := range all(t) {
		t.Run(script.Name, func(t *testing.T) {
			if err := script.Run(); err != nil {
				t.Error(err)
			}
		})
	}
}

func TestDocsListExactlyTheDifferences(t *testing.T) {
	page, err := os.ReadFile("../../../docs/reference/linux.md")
	if err != nil {
		t.Fatal(err)
	}
	_, table, _ := strings.Cut(string(page), "\n## Differences")
	table, _, _ = strings.Cut(table, "\n## ")
	listed, differs := map[string]bool{}, map[string]bool{}
	for _, match := range regexp.MustCompile("`([a-z0-9-]+/[a-z0-9-]+)`").FindAllStringSubmatch(table, -1) {
		listed[match[1]] = true
	}
	for _, script := range all(t) {
		if slices.ContainsFunc(script.steps, func(s step) bool { return s.only != "" }) {
			differs[strings.Join(strings.Split(script.Name, "/")[:2], "/")] = true
		}
	}
	for name := range differs {
		if !listed[name] {
			t.Errorf("%s expects a difference, which docs/reference/linux.md does not list", name)
		}
	}
	for name := range listed {
		if !differs[name] {
			t.Errorf("docs/reference/linux.md lists %s, which expects no difference", name)
		}
	}
}

func TestFalseAndMalformedScriptsFail(t *testing.T) {
	const open = "== name: Claim.\nlisten 1\n> S 0\n< S. 0 ack 1\n> . 1\naccept\n"
	const data = "> . 1:11\n< . 1 ack 11\n"
	for steps, want := range map[string]string{
		"> . 1:11":                        "at the end: got < . 1 ack 11",
		"> . 1:11\n> . 11:21":             "got < . 1 ack 11",
		"> . 1:11\nquiet":                 "got < . 1 ack 11",
		"> . 1:11\n< . 1 ack 12":          "got < . 1 ack 11",
		"> . 1:11\n< . 2":                 "got < . 1 ack 11",
		"> . 1:11\n< F. 1":                "got < . 1 ack 11",
		"> . 1:11\n< . 1 win 0":           "got < . 1 ack 11",
		"> . 1:11\n< . 1 ts none":         "got < . 1 ack 11",
		"> . 1:11\n<* . 1 sack any":       "got < . 1 ack 11",
		"> . 5:11\n< . 1 sack 5:12":       "sack 5:11",
		"> . 1:11\n< . 1 colour 3":        `no field "colour"`,
		"< . 1":                           "got nothing",
		data + "read 2:12":                "other bytes",
		data + "read 1:12":                "10 bytes, and then EAGAIN",
		data + "read EOF":                 "got no error",
		"read EOF":                        "got EAGAIN",
		"state CLOSED":                    "ESTABLISHED",
		"get keepalive 1":                 "the value 0",
		"ours: state CLOSED":              "ESTABLISHED",
		"linux: state CLOSED\nwrite many": "write many: got a step that",
		"> X 1":                           "no flag",
		"> . 9:1":                         "backwards",
		"do nothing":                      "not defined",
		"do loop\ndefine loop\ndo loop":   "defined by itself",
		"== no claim":                     "NAME: CLAIM",
	} {
		scripts, err := load(fstest.MapFS{"scripts/test.txt": {Data: []byte(open + steps)}})
		if err == nil {
			err = scripts[0].Run()
		}
		if err == nil {
			t.Errorf("%q passed", steps)
		} else if reason, _, _ := strings.Cut(err.Error(), "\n"); !strings.Contains(reason, want) {
			t.Errorf("%q failed with %q, want %q", steps, reason, want)
		}
	}
}
