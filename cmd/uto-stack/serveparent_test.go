package main

import (
	"fmt"
	"io"
	"os"
	"syscall"
	"testing"
	"time"

	"github.com/uto-stack/uto-stack/internal/checks/must"
)

func TestReadyAndExitDescriptors(t *testing.T) {
	t.Chdir(t.TempDir())
	wire := must.Get(syscall.Socketpair(syscall.AF_UNIX, syscall.SOCK_DGRAM|syscall.SOCK_CLOEXEC, 0))
	defer func() { _ = syscall.Close(wire[1]) }()
	ready, readyChild, _ := os.Pipe()
	exitChild, exit, _ := os.Pipe()
	must.Get(exit.WriteString("data is no hang-up"))
	cmd, _ := startServe(t, wire[0], "--addr 10.77.0.1/24 --watch --control ctl --ready-fd 4 --exit-fd 5", readyChild, exitChild)
	_, _ = readyChild.Close(), exitChild.Close()

	_ = ready.SetDeadline(time.Now().Add(patience))
	if got, err := io.ReadAll(ready); string(got) != "1" || err != nil {
		t.Fatalf("read %q, %v", got, err)
	}
	conns(t, "ctl")
	_ = exit.Close()
	if err := cmd.Wait(); err != nil {
		t.Errorf("serve ended with %v", err)
	}
	if _, err := os.Stat("ctl"); !os.IsNotExist(err) {
		t.Errorf("the control socket remains: %v", err)
	}
}

func TestBadDescriptorsAreUsageErrors(t *testing.T) {
	readOnly := must.Get(syscall.Open(os.DevNull, syscall.O_RDONLY, 0))
	own := must.Get(syscall.Open(os.DevNull, syscall.O_RDWR|syscall.O_CLOEXEC, 0))
	defer func() { _, _ = syscall.Close(readOnly), syscall.Close(own) }()
	for flags, phrase := range map[string]string{
		"--ready-fd -1":                     "give the number",
		"--exit-fd 998":                     "is not open",
		"--exit-fd 999":                     "is also the link",
		"--ready-fd 2":                      "is also the log",
		fmt.Sprint("--ready-fd ", own):      "is not open:",
		fmt.Sprint("--ready-fd ", readOnly): "write end",
		fmt.Sprint("--exit-fd ", readOnly):  "never hangs up",
	} {
		wantOneLine(t, "serve --link fd:999 --addr 10.77.0.1/24 "+flags, exitUsage, phrase)
	}
}
