package main

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

func directoryOf(t *testing.T, files map[string]string) string {
	t.Helper()
	dir := t.TempDir()
	for name, text := range files {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	return dir
}

func TestEachDownTraceIsARow(t *testing.T) {
	all, err := withTraces(nil, directoryOf(t, map[string]string{"Verizon-LTE-short.down": "1\n", "tram.down": "\ufeff2\r\n4\r\n", "tram.up": "1\n"}), 1)
	if err != nil || !slices.Equal(names(all), []string{"lte-verizon", "tram"}) {
		t.Fatalf("got %v, %v", all, err)
	}
	if first, second := all[0].rateAt(0), all[1].rateAt(0); first != 12*mbit || second != 6*mbit {
		t.Errorf("the traces carry %d and %d bit/s", first, second)
	}
}

func TestBadTracesAreNamed(t *testing.T) {
	for file, want := range map[string]string{
		"tram.down": "tram.down:2:", "tram.up": "no file named *.down", "clean.down": "cannot name a row", "a,b.down": "cannot name a row",
	} {
		if _, err := withTraces(rows(), directoryOf(t, map[string]string{file: "1\nsoon\n"}), 1); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s gave %v, want %q", file, err, want)
		}
	}
}

func TestStretchesAreSpreadOverTheTrace(t *testing.T) {
	all, err := withTraces(nil, directoryOf(t, map[string]string{"tram.down": "1\n41000\n42000\n43000\n80000\n"}), 2)
	if err != nil || !slices.Equal(names(all), []string{"tram", "tram+40s"}) {
		t.Fatalf("got %v, %v", all, err)
	}
	if got := all[1].rateAt(0); got != 4*1500*8/20 {
		t.Errorf("the second stretch carries %d bit/s", got)
	}
}
