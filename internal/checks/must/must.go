// Package must has the assertions that the tests of many packages share.
package must

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
)

// Succeed ends the test if a step has failed.
func Succeed(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Do panics if a step has failed. It is for code that has no test at hand.
func Do(err error) {
	if err != nil {
		panic(err)
	}
}

// Get is like [Do], for a step with a result.
func Get[T any](value T, err error) T {
	Do(err)
	return value
}

// FailWith expects an error of one line that holds the phrase.
func FailWith(t testing.TB, err error, phrase string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), phrase) || strings.Contains(err.Error(), "\n") {
		t.Errorf("got %v, want one line with %q", err, phrase)
	}
}

// EndInReset reads a connection to its end, and expects that to be a reset.
func EndInReset(t testing.TB, conn io.Reader) {
	t.Helper()
	if _, err := io.Copy(io.Discard, conn); !errors.Is(err, syscall.ECONNRESET) {
		t.Fatalf("the stream ended with %v, want a reset", err)
	}
}

// ReadFile returns the text of the file at the joined path.
func ReadFile(t testing.TB, path ...string) string {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(path...))
	Succeed(t, err)
	return string(text)
}

// WriteFile writes a file below dir, and makes the folders that lead to it.
func WriteFile(t testing.TB, dir, name, text string) {
	t.Helper()
	path := filepath.Join(dir, name)
	Succeed(t, os.MkdirAll(filepath.Dir(path), 0o700))
	Succeed(t, os.WriteFile(path, []byte(text), 0o600))
}
