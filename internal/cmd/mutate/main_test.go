package main

import (
	"os"
	"regexp"
	"strings"
	"testing"
	"time"
)

const sample = `package sample

var calls int

func Fits(size, limit int) bool {
	calls++
	if size >= 0 && size <= limit {
		return true
	}
	return false
}
`

const sampleTest = `package sample

import "testing"

func TestFits(t *testing.T) {
	if !Fits(5, 5) || Fits(6, 5) {
		t.Fail()
	}
}
`

func TestOnlyTheFaultsThatNoTestNoticesArePrinted(t *testing.T) {
	t.Chdir(t.TempDir())
	t.Setenv("GOWORK", "off")
	write := func(name, text string) {
		if err := os.WriteFile(name, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	expect := func(only, want string) {
		t.Helper()
		var out strings.Builder
		o := options{files: *regexp.MustCompile(""), skip: *regexp.MustCompile("^$"), only: only, budget: time.Minute}
		if err := run(t.Context(), o, []string{"."}, &out); err != nil || out.String() != want {
			t.Fatalf("got error %v and\n%swant\n%s", err, &out, want)
		}
	}
	write("go.mod", "module sample\ngo 1.26\n")
	write("sample.go", sample)
	write("sample_test.go", sampleTest)
	const first = "sample.go:6\tFits: delete calls++\tpassed 1 of 1\n" +
		"sample.go:7\tFits: drop size >= 0\tpassed 0 of 0\n" +
		"sample.go:7\tFits: use > in size >= 0\tpassed 0 of 0\n" +
		"6 mutants, 3 killed, 3 survived\n"
	expect("", first)

	write("survivors", first)
	write("sample.go", "\n"+sample)
	write("sample_test.go", strings.Replace(sampleTest, "Fits(6, 5)", "Fits(-1, 5) || !Fits(0, 5)", 1))
	expect("survivors", "sample.go:7\tFits: delete calls++\tpassed 1 of 1\n3 mutants, 2 killed, 1 survived\n")
}
