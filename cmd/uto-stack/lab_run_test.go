package main

import (
	"bytes"
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/uto-stack/uto-stack/internal/lab"

	"github.com/uto-stack/uto-stack/internal/checks/must"
)

func TestLabRunRepeatsByteForByte(t *testing.T) {
	t.Chdir(t.TempDir())
	shown, _, _ := invoke("lab", "show", "flaps")
	if err := os.WriteFile("flaps.yaml", []byte(shown), 0o600); err != nil {
		t.Fatal(err)
	}
	run := func(args string) map[string]string {
		stdout, stderr, code := invoke(strings.Fields("lab run --json --csv csv --html html --pcap pcap --sweep path.loss=0%,20% " + args)...)
		if code != 0 {
			t.Fatalf("status %d: %s", code, stderr)
		}
		outputs := map[string]string{"json": stdout}
		for _, name := range []string{"csv", "html", "pcap"} {
			text, _ := os.ReadFile(name)
			outputs[name] = string(text)
		}
		return outputs
	}
	first, again, other := run("flaps"), run("flaps.yaml"), run("flaps --seed 2")
	for name, text := range first {
		if text != again[name] || text == other[name] {
			t.Errorf("the seed does not decide the %s", name)
		}
	}
	var r lab.Report
	if err := json.Unmarshal([]byte(first["json"]), &r); err != nil || len(r.Cases) != 2 || r.Cases[1].On.Goodput >= r.Cases[0].On.Goodput {
		t.Errorf("loss should cost goodput: %v, %.300s", err, first["json"])
	}
	if !strings.Contains(first["csv"], "\n20%,on,series.cwnd,") || !strings.Contains(first["html"], "<svg") ||
		!bytes.Contains([]byte(first["pcap"]), []byte{10, 2, 1, 1, 10, 2, 1, 2}) {
		t.Error("an output lacks the last run")
	}
}

func TestLabMistakesLeaveFilesAsTheyWere(t *testing.T) {
	t.Chdir(t.TempDir())
	shown, _, _ := invoke("lab", "show", "flaps")
	if err := os.WriteFile("kept", []byte(shown), 0o600); err != nil {
		t.Fatal(err)
	}
	for args, want := range map[string]string{
		"run":                                  "no scenario",
		"run flap":                             "flaps, handover-down",
		"show kept":                            "flaps, handover-down",
		"run kept --csv kept":                  "it is the scenario",
		"run flaps --csv kept --html no/where": "give --html another file",
		"run flaps --csv kept --pcap ./kept":   "another flag",
		"run flaps --csv .":                    "give --csv another file",
		"run flaps --sweep a=1 --sweep b=2 --sweep c=3":                              "once or twice",
		"run flaps --seeds 0":                                                        "from 1 to 1000",
		"run flaps --seeds 1001":                                                     "from 1 to 1000",
		"run flaps --seeds 2 --seed 18446744073709551615":                            "lower --seed",
		"run flaps --seeds 1000 --sweep duration=1h,2h":                              "million packets, above the limit of 1000 million: give at most",
		"run flaps --seeds 1000 --sweep path.delay=1s,1s,1s,1s,1s,1s,1s,1s,1s,1s,1s": "33000 runs, above the limit",
	} {
		stdout, stderr, code := invoke(strings.Fields("lab " + args)...)
		if code != exitUsage || stdout != "" || strings.Count(stderr, "\n") != 1 || !strings.Contains(stderr, want) {
			t.Errorf("%s: status %d, %q, %q; want one line with %q", args, code, stdout, stderr, want)
		}
		entries, _ := os.ReadDir(".")
		if kept, _ := os.ReadFile("kept"); string(kept) != shown || len(entries) != 1 {
			t.Fatalf("%s changed the folder: %v", args, entries)
		}
	}
}

func TestLabRunOutlastsACaptureThatFails(t *testing.T) {
	csv := filepath.Join(t.TempDir(), "csv")
	stdout, stderr, code := invoke("lab", "run", "flaps", "--pcap", "/dev/full", "--csv", csv)
	if code != 1 || strings.Count(stderr, "the capture is lost, and the runs go on") != 1 || stdout == "" || must.ReadFile(t, csv) == "" {
		t.Errorf("status %d, %q, %q; want a warning, the other results and a failure", code, stdout, stderr)
	}
}
