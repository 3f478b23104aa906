package rig

import (
	"errors"
	"os"
	"testing"
)

func TestRunStopsAtAFailureAndCleansUpInReverse(t *testing.T) {
	var steps, dir string
	err := Run(func(t T) {
		dir = t.TempDir()
		t.Cleanup(func() { steps += "first " })
		t.Cleanup(func() { steps += "second "; t.Fatalf("stuck") })
		Check(t, errors.New("broken"))
		steps += "after "
	})
	if err == nil || err.Error() != "broken\nstuck" || steps != "second first " {
		t.Errorf("got %v after the steps %q", err, steps)
	}
	if _, err := os.Stat(dir); !errors.Is(err, os.ErrNotExist) {
		t.Errorf("the directory is left: %v", err)
	}
}
