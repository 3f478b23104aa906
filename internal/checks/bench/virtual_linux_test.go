package main

import (
	"regexp"
	"testing"
)

func TestVirtualTimeStandsBesideTheJudgedSender(t *testing.T) {
	lines, err := plan(rows(), "flaps", "linux,full", 1)
	if err != nil {
		t.Fatal(err)
	}
	lines[1].results[0].Goodput = 2
	got, err := virtualTable(lines)
	if want := regexp.MustCompile(`--:\|\n\| flaps \| 2.00 \| (0.9|1.[01])\d \| 0.[45]\d \|\n\n$`); err != nil || !want.MatchString(got) {
		t.Errorf("got %v and\n%s", err, got)
	}
}
