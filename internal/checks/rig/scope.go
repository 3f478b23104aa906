// Package rig lays out hosts for the tests and the benchmarks: network namespaces, the
// cables between them, and the processes in them. A step that fails ends the test, and
// all that a test made ends with it. The hosts need Linux and root.
package rig

import (
	"errors"
	"fmt"
	"log"
	"os"
	"runtime"
	"time"
)

// Patience bounds a wait for something that should come at once.
const Patience = time.Minute

// T is what the rig needs of a test. Code that has no test gets one from [Run].
type T interface {
	Helper()
	Cleanup(func())
	TempDir() string
	Logf(format string, args ...any)
	Fatalf(format string, args ...any)
	Failed() bool
}

// Run calls f and then its cleanups, and returns what they gave to Fatalf.
// As in a test, only f's own goroutine may use t.
func Run(f func(t T)) error {
	s := new(scope)
	s.call(func() { f(s) })
	for len(s.cleanups) > 0 { // A cleanup may add another.
		last := s.cleanups[len(s.cleanups)-1]
		s.cleanups = s.cleanups[:len(s.cleanups)-1]
		s.call(last)
	}
	return s.err
}

type scope struct {
	cleanups []func()
	err      error
}

// call gives f a goroutine that Fatalf can end.
func (*scope) call(f func()) {
	ended := make(chan struct{})
	go func() {
		defer close(ended)
		f()
	}()
	<-ended
}

func (*scope) Helper()                         {}
func (*scope) Logf(format string, args ...any) { log.Printf(format, args...) }
func (s *scope) Cleanup(f func())              { s.cleanups = append(s.cleanups, f) }
func (s *scope) Failed() bool                  { return s.err != nil }

func (s *scope) Fatalf(format string, args ...any) {
	s.err = errors.Join(s.err, fmt.Errorf(format, args...))
	runtime.Goexit()
}

func (s *scope) TempDir() string {
	dir, err := os.MkdirTemp("", "rig")
	Check(s, err)
	s.Cleanup(func() { Check(s, os.RemoveAll(dir)) })
	return dir
}

// Check ends the test if a step has failed.
func Check(t T, err error) {
	t.Helper()
	if err != nil {
		t.Fatalf("%v", err)
	}
}

// Eventually waits until the claim holds.
func Eventually(t T, claim string, holds func() bool) {
	t.Helper()
	within(t, Patience, claim, holds)
}

func within(t T, limit time.Duration, claim string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(limit); !holds(); time.Sleep(50 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("waited in vain until %s", claim)
		}
	}
}
