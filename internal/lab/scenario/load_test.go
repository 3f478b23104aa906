package scenario

import (
	"fmt"
	"io/fs"
	"os"
	"reflect"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"

	"github.com/uto-stack/uto-stack/internal/lab/emulator"
)

func TestVersion1KeepsItsMeaning(t *testing.T) {
	const day = 24 * time.Hour
	trace, _ := emulator.NewTrace([]time.Duration{ms, 2 * ms, 4 * ms})
	first := emulator.Symmetric(20*emulator.Mbit, 80*ms, 100*ms)
	up := &first.Up
	up.Jitter, up.Loss, up.Reorder, up.ReorderDelay, up.Duplicate = ms, 0.01, 0.02, 40*ms, 0.005
	second := first
	first.Down.Trace, second.Up.Rate, second.Down.Rate = trace, 256_000, 256_000
	want := Scenario{
		Name: "v1", Summary: "every key of version 1", SoundBaseline: true,
		Duration: 3 * day, Measured: Interval{1500 * ms, 2 * time.Hour}, Path: first,
		Timeline: Timeline{
			{Kind: Stall, At: sec, For: 2 * sec},
			{Kind: Outage, At: 4 * sec, For: day, Server: LinkUp},
			{Kind: Handover, At: 2 * day, For: 500 * ms, To: second, Old: emulator.Forward, Client: Moved},
		},
		Server: End{CC: "reno", SendBuffer: 65536},
		Flows: []Flow{
			{From: Server, Start: sec, Bytes: 10e6}, {From: Server, Start: 1010 * ms, Bytes: 10e6},
			{From: Server, Request: 200, Bytes: 20e3, Requests: 5, Think: sec},
		},
	}
	want.Client.TCP.UTO.Enabled, want.Client.TCP.UTO.Advertise, want.Client.TCP.LMDR.Enabled = true, 2*time.Hour, true
	want.Server.TCP.LMDR.Enabled, want.Server.UTOPolicy.MaxLong = true, 7
	if got, err := Load("testdata/v1.yaml"); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v\nwant %+v", got, err, want)
	}
}

func save(t *testing.T, name, text string) {
	t.Helper()
	if err := os.WriteFile(name, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
}

func sweepFile(name string, sweep Sweep) ([]Scenario, error) {
	f, err := Open(name)
	if err != nil {
		return nil, err
	}
	return f.Scenarios(sweep)
}

func TestMTUHoldsUntilAHandoverGivesAnother(t *testing.T) {
	t.Chdir(t.TempDir())
	save(t, "s", `version: 1
duration: 9s
path: {rate: 1Mbit, up: {mtu: 1280}}
timeline: [{at: 1s, handover: 0s, to: {down: {mtu: 576B}}}, {at: 2s, handover: 0s, to: {mtu: 1500}}]`)
	s, err := Load("s")
	if err != nil {
		t.Fatal(err)
	}
	var got [][2]int
	for _, path := range []emulator.Config{s.Path, s.Timeline[0].To, s.Timeline[1].To} {
		got = append(got, [2]int{path.Up.MTU, path.Down.MTU})
	}
	if want := [][2]int{{1280, 0}, {1280, 576}, {1500, 1500}}; !reflect.DeepEqual(got, want) {
		t.Errorf("the MTUs up and down are %v, want %v", got, want)
	}
}

func TestFilesFromWindowsReadAsCleanOnes(t *testing.T) {
	want, _ := Load("testdata/v1.yaml")
	source := os.DirFS("testdata")
	for _, encoder := range []interface{ String(string) (string, error) }{
		unicode.UTF8BOM.NewEncoder(),
		unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder(),
		unicode.UTF16(unicode.BigEndian, unicode.UseBOM).NewEncoder(),
	} {
		dir := t.TempDir()
		for _, name := range []string{"v1.yaml", "v1.trace"} {
			clean, _ := fs.ReadFile(source, name)
			text, _ := encoder.String(strings.ReplaceAll(string(clean), "\n", "\r\n"))
			save(t, dir+"/"+name, text)
		}
		if got, err := Load(dir + "/v1.yaml"); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("got %+v, %v", got, err)
		}
	}
}

func TestMistakesGetFileLineAndCause(t *testing.T) {
	t.Chdir(t.TempDir())
	save(t, "word", "1\n\nten\n")
	save(t, "back", "5\n4\n")
	save(t, "zero", "0\n")
	const start, whole = "version: 1\nduration: 9s\n", "version: 1\nduration: 9s\npath: {rate: 1Mbit}\n"
	bomb := "- &a0 x\n"
	for i := range 30 {
		bomb += fmt.Sprintf("- &a%d [*a%d, *a%d]\n", i+1, i, i)
	}
	for _, c := range []struct{ text, place, cause string }{
		{"", "s:1", "empty"},
		{"duration: 1s", "s:1", "version is missing"},
		{"novel: 1\nversion: 2", "s:2", `version "2"`},
		{start, "s:1", "path is missing"},
		{start + "duration: 1s", "s:3", "on line 2 already"},
		{start + "path:\n  rtae: 1Mbit", "s:4", `"rtae" is no key`},
		{start + "path:\n\trate: 1Mbit", "s:4", "indent with spaces"},
		{start + "path: {rate: 20MB}", "s:3", "such as 20Mbit"},
		{start + "path: {delay: 80}", "s:3", "with a unit"},
		{start + "path: {loss: 0.1}", "s:3", "such as 0.5%"},
		{start + "path: {mtu: 575}", "s:3", "from 576 to 65535"},
		{start + "path: {mtu: 1280bit}", "s:3", "in bytes"},
		{start + "path: {up: {rate: 1Mbit}}", "s:3", "down direction has no rate"},
		{start + "path: {trace: none}", "s:3", "scenario's folder"},
		{start + "path: {trace: word}", "word:3", "whole milliseconds"},
		{start + "path: {trace: back}", "back:2", "in order"},
		{start + "path: {trace: zero}", "zero:1", "above zero"},
		{whole + "# caf\xe9", "s:4", "UTF-8"},
		{whole + "---\na: b", "s:4", "second document"},
		{whole + "measure: {to: 1m}", "s:4", "within the run"},
		{whole + "client: lmrd", "s:4", "no setting"},
		{whole + "client:\n  lmdr: true\n  eifel: on", "s:6", "respond"},
		{whole + "timeline:\n- {at: 1s}", "s:5", "one of stall"},
		{whole + "timeline:\n- {at: 2s, stall: 1s}\n- {at: 1s, stall: 1s}", "s:6", "order of time"},
		{whole + "timeline:\n- {at: 1s, stall: 1s, old: drop}", "s:5", "only a handover"},
		{whole + "flows:\n- {request: 1B}", "s:5", "give both"},
		{whole + "flows:\n- {count: 2000000000}", "s:5", "limit of 10000"},
		{"version: 1\nduration: 9s\npath: {rate: 10Gbit}\nflows:\n- {count: 1000}", "s:4", "would buffer"},
		{"version: 1\nduration: 30d\npath: {rate: 1Gbit}", "s:2", "limit of 100 million"},
		{"version: 1\nduration: 1h\npath: {rate: 1Gbit}\nflows: [{request: 1B, size: 1B}]", "s:2", "limit of 100 million"},
		{"version: 1\nduration: 1h\npath: {rate: 200Mbit, mtu: 576}", "s:2", "limit of 100 million"},
		{strings.Repeat("#", mostFileBytes+1), "s", "limit of 1 MB"},
		{bomb, "s", "aliases"},
		{"&a [*a]", "s:1", "aliases"},
	} {
		save(t, "s", c.text)
		_, err := sweepFile("s", Sweep{})
		if got := fmt.Sprint(err); !strings.HasPrefix(got, c.place+":") || !strings.Contains(got, c.cause) || strings.Contains(got, "\n") {
			t.Errorf("%.90q: got %v, want %s and %q", c.text, err, c.place, c.cause)
		}
	}
}

func TestShownBuiltinsLoadUnchanged(t *testing.T) {
	t.Chdir(t.TempDir())
	for _, name := range Names() {
		text, _ := Source(name)
		save(t, name+".yaml", string(text))
		if got, err := sweepFile(name+".yaml", Sweep{}); err != nil || !reflect.DeepEqual(got[0], named(t, name)) {
			t.Errorf("%s: got %+v, %v", name, got, err)
		}
	}
}
