// Package daemon starts this program again in the background, apart from the terminal and
// from the command that needs it. Its input goes through a pipe, as that may hold keys.
package daemon

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
)

type reply[Out any] struct {
	Out     Out
	Failure string
}

// Start runs the program with one argument, and returns what its [Main] replies.
func Start[Out any](command string, in any) (out Out, err error) {
	self, err := os.Executable()
	if err != nil {
		return out, err
	}
	input, err := json.Marshal(in)
	if err != nil {
		return out, err
	}
	replies, theirs, err := os.Pipe()
	if err != nil {
		return out, err
	}
	defer replies.Close()
	cmd := exec.Command(self, command)
	// In the root, it keeps no disk from being unmounted.
	cmd.Dir, cmd.Stdin, cmd.Stdout, cmd.SysProcAttr = filepath.VolumeName(self)+string(filepath.Separator), bytes.NewReader(input), theirs, detach()
	err = errors.Join(cmd.Start(), theirs.Close())
	if err != nil {
		return out, err
	}
	go func() { _ = cmd.Wait() }() // Its users learn how it ends.
	var r reply[Out]
	if err := json.NewDecoder(replies).Decode(&r); err != nil {
		return out, fmt.Errorf("'uto-stack %s' ended as it started (%w): try again", command, err)
	}
	if r.Failure != "" {
		return out, errors.New(r.Failure)
	}
	return r.Out, nil
}

// Main is the body of the started program, and returns its exit code. It replies
// with what start returns, and then calls run, unless that is nil.
func Main[In, Out any](start func(In) (out Out, run func(), err error)) int {
	var in In
	if json.NewDecoder(os.Stdin).Decode(&in) != nil {
		fmt.Fprintln(os.Stderr, "uto-stack: other commands start this one when they need it: see 'uto-stack --help'")
		return 2
	}
	var r reply[Out]
	out, run, err := start(in)
	if err != nil {
		r.Failure = err.Error()
	}
	r.Out = out
	ignoreBrokenPipe()
	_ = json.NewEncoder(os.Stdout).Encode(r) // If its starter has gone, it ends for lack of users.
	if err != nil {
		return 1
	}
	if run != nil {
		run()
	}
	return 0
}
