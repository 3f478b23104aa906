package scenario

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/uto-stack/uto-stack/congestion"
)

// variantsFile returns a file whose variants start on line 9.
func variantsFile(t *testing.T, variants string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "v.yaml")
	text := `version: 1
duration: 2s
path: {rate: 1Mbit}
timeline: [{at: 1s, handover: 10ms, client: moved}]
client: {lmdr: true, cc: reno, send-buffer: 64KiB}
server: uto=1h
flows: [{size: 1KB}, {client: {cc: bbr, uto: 2h}, server: {send-buffer: 8KiB}}]
variants:
` + variants
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestVariantIsLaidOverTheScenario(t *testing.T) {
	told := func(s Scenario) bool { return s.Timeline[0].Client == Moved }
	for entry, holds := range map[string]func(Scenario) bool{
		"stock":   func(s Scenario) bool { return s.Client.TCP.Plain && s.Server.TCP.Plain },
		"without": func(s Scenario) bool { return !s.Client.TCP.Plain && !s.Client.TCP.LMDR.Enabled && !told(s) },
		"{name: a, cc: cubic}": func(s Scenario) bool {
			return s.Client.CC == "cubic" && s.Server.CC == "cubic" && s.Client.TCP.LMDR.Enabled && s.Server.TCP.UTO.Enabled &&
				s.Client.SendBuffer == 64<<10 && told(s)
		},
		"{server: cc=reno, name: a, cc: cubic, client: {lmdr: false}}": func(s Scenario) bool {
			return s.Client.CC == "cubic" && s.Server.CC == "reno" && !s.Client.TCP.LMDR.Enabled && s.Server.TCP.UTO.Enabled
		},
		"{name: a, server: stock}": func(s Scenario) bool {
			return s.Server.TCP.Plain && !s.Server.TCP.UTO.Enabled && s.Client.TCP.LMDR.Enabled
		},
		"{name: a, uto-max-long: 3}": func(s Scenario) bool { return s.Server.UTOPolicy.MaxLong == 3 },
		"{name: a, told: False}":     func(s Scenario) bool { return s.Client.TCP.LMDR.Enabled && !told(s) },
		"{name: a, base: without, eifel: respond}": func(s Scenario) bool {
			return s.Server.TCP.Eifel != congestion.EifelOff && !s.Server.TCP.UTO.Enabled && !told(s)
		},
		"{name: a, base: without, told: true}": func(s Scenario) bool { return !s.Client.TCP.LMDR.Enabled && told(s) },
		"{name: a, base: stock, cc: reno}":     func(s Scenario) bool { return s.Server.TCP.Plain && s.Server.CC == "reno" },
	} {
		s, err := Load(variantsFile(t, "- "+entry))
		if err != nil {
			t.Errorf("%s: %v", entry, err)
		} else if run := s.Runs()[0].Apply(s); len(s.Runs()) != 1 || !holds(run) || s.Client.CC != "reno" || !told(s) {
			t.Errorf("%s: got %+v from %+v", entry, run, s)
		}
	}
}

func TestFlowKeepsItsControllerUnderAVariant(t *testing.T) {
	for base, keepsUTO := range map[string]bool{"with": true, "without": false} {
		s, err := Load(variantsFile(t, "- {name: a, cc: cubic, eifel: safe, base: "+base+"}"))
		if err != nil {
			t.Fatal(err)
		}
		s = s.Runs()[0].Apply(s)
		client, _ := s.Flows[1].Client.Over(s.Client)
		server, _ := s.Flows[1].Server.Over(s.Server)
		if client.CC != "bbr" || client.TCP.UTO.Enabled != keepsUTO || client.TCP.Eifel != congestion.EifelSafe || server.CC != "cubic" || server.SendBuffer != 8<<10 {
			t.Errorf("base %s: the flow has %+v and %+v", base, client, server)
		}
	}
}

func TestStockEndStaysStockWithoutTheExtensions(t *testing.T) {
	s := Scenario{SoundBaseline: true, Flows: []Flow{{Client: Overlay{Text: "stock"}}}}
	s.Server.TCP.Plain = true
	without := Without.Apply(s)
	if rival, _ := without.Flows[0].Client.Over(without.Client); !rival.TCP.Plain || !without.Server.TCP.Plain || without.Client.TCP.Eifel != congestion.EifelOff {
		t.Errorf("got %+v, with the flow %+v", without, rival)
	}
	if s.Off().Server.TCP.Plain {
		t.Error("baseline: untold has changed its meaning")
	}
}

func TestBaseWithoutIsTheRunWithoutExtensions(t *testing.T) {
	all, err := scenariosOf(t, "version: 1\nduration: 1s\npath: {rate: 1Mbit}\nclient: stock\nflows: [{client: stock=false}]\n"+
		"variants: [without, {name: x, base: without}]", Sweep{})
	if err != nil {
		t.Fatal(err)
	}
	if s := all[0]; !s.Variants[0].Apply(s).SameRun(s.Variants[1].Apply(s)) {
		t.Error("the two runs differ")
	}
}

func TestFlowsNameIsShortPlainText(t *testing.T) {
	for name, want := range map[string]string{strings.Repeat("x", 41): "1 to 40 characters", `"a\u202eb"`: "control character"} {
		if _, err := scenariosOf(t, "version: 1\nduration: 1s\npath: {rate: 1Mbit}\nflows: [{name: "+name+"}]", Sweep{}); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestBadVariantGetsItsLineAndCause(t *testing.T) {
	for variants, want := range map[string]string{
		"":                                         ":8: there is nothing to run",
		"  name: a":                                ":9: variants is no list",
		"- cubic":                                  ":9: bad variant \"cubic\": choose from stock, with, without",
		"- [a]":                                    ":9: a variant has no keys",
		"- {cc: cubic}":                            ":9: the variant has no name",
		"- {name: a}\n- with\n- {name: ' a'}":      ":11: the variant \"a\" is on line 9 already",
		"- stock\n- {name: stock gVisor}":          ":10: the variant \"stock gVisor\" is on line 9 already",
		"- {name: on}":                             ":9: bad name \"on\": the JSON and the CSV",
		"- {name: stock, cc: reno}":                "add base: stock",
		`- {name: "a\e[2J"}`:                       "control character",
		`- {name: "a\u202eb"}`:                     "control character",
		"- name: " + strings.Repeat("é", 41):       "1 to 40 characters",
		"- name: a\n  cc: vegas":                   ":10: bad cc \"vegas\"",
		"- name: a\n  loss: 1%":                    ":10: \"loss\" is no key of a variant",
		"- name: a\n  told: 2":                     ":10: bad told",
		"- {name: a, base: stock, cc: bbr}":        ":9: stock gVisor has no bbr",
		"- {name: a, base: stock, eifel: respond}": ":9: stock gVisor has no eifel",
		"- name: a\n  base: off":                   ":10: bad base",
		"- name: a\n  server: {eifel: x}":          ":10: bad eifel",
		"- name: a\n  client: stock,lmdr":          ":10: ",
		"- name: a\n  server: cc":                  ":10: \"cc\" needs a value",
		strings.Repeat("- with\n", 9):              ":17: the variants are above the limit of 8",
	} {
		if _, err := Load(variantsFile(t, variants)); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%q: got %v, want %q", variants, err, want)
		}
	}
}

func TestVariantsFollowASweep(t *testing.T) {
	file := variantsFile(t, "- {name: a, cc: cubic}\n- stock")
	all, err := swept(file, "server.uto=1h,2h")
	if err != nil {
		t.Fatal(err)
	}
	if end := all[1].Runs()[0].Apply(all[1]).Server; end.TCP.UTO.Advertise.Hours() != 2 || end.CC != "cubic" {
		t.Errorf("the last case's server is %+v", end)
	}
	if _, err := swept(file, "variants.2=stock,with"); !strings.Contains(fmt.Sprint(err), "the same variants") {
		t.Errorf("got %v", err)
	}
}
