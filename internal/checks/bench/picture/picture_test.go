package picture

import (
	"os"
	"slices"
	"strings"
	"testing"
)

func table(goodputs ...[4]string) string {
	text := "| Row | Sender | Goodput, Mbit/s | Share, % | Wait, ms |\n|---|---|--:|--:|--:|\n"
	for _, g := range goodputs {
		share := ""
		if g[0] == "shared" {
			share = "50"
		}
		for i, sender := range senders {
			text += "| " + g[0] + " | " + sender + " | " + g[i+1] + " (1–99) | " + share + " | 5 |\n"
		}
	}
	return text
}

func TestVerdictIsAgainstTheBetterOfLinuxsTwo(t *testing.T) {
	rows, err := readRows(table(
		[4]string{"loses to BBR", "1", "10", "9.7"},
		[4]string{"ties with CUBIC", "10", "1", "9.9"},
		[4]string{"shared", "1", "1", "10"},
		[4]string{"beats both", "10", "10", "10.3"},
		[4]string{"alone", "0", "0", "1"},
	))
	var got []string
	for _, r := range rows {
		got = append(got, r.name+": "+r.verdict())
	}
	want := []string{"alone: We win", "beats both: We win", "ties with CUBIC: We tie", "loses to BBR: We lose"}
	if err != nil || !slices.Equal(got, want) {
		t.Errorf("got %q, %v; want %q", got, err, want)
	}
}

func TestOtherTextIsRefused(t *testing.T) {
	for _, text := range []string{"", table([4]string{"clean", "1", "fast", "1"})} {
		if _, err := readRows(text); err == nil || !strings.Contains(err.Error(), "make bench-paths") {
			t.Errorf("%q gives %v, which does not name the fix", text, err)
		}
	}
}

func TestManualsPictureShowsItsTable(t *testing.T) {
	results, err := os.ReadFile("../../../../docs/reference/path-results.md")
	if err != nil {
		t.Fatal(err)
	}
	rows, err := readRows(string(results))
	if err != nil {
		t.Fatal(err)
	}
	var want strings.Builder
	if err := writePicture(&want, rows); err != nil {
		t.Fatal(err)
	}
	if got, err := os.ReadFile("../../../../docs/images/against-linux.svg"); err != nil || string(got) != want.String() {
		t.Errorf("the picture is out of date (%v): remake it as docs/images/README.md says", err)
	}
}
