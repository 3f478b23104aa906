package programs

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/uto-stack/uto-stack/internal/lab/live"
	"github.com/uto-stack/uto-stack/internal/lab/realtime"
	"github.com/uto-stack/uto-stack/internal/lab/scenario"
	"github.com/uto-stack/uto-stack/internal/sandbox/runsc"
)

// closeTimeout is how long a host may take to remove itself.
const closeTimeout = 20 * time.Second

// end is the experiment's hold on one host.
type end struct {
	side    scenario.Side
	host    *exec.Cmd
	control *os.File
	events  chan event
	port    realtime.Port
	// stack is nil for Linux's TCP.
	stack *runsc.Container
	// exit and empty keep what the events have said.
	exit  live.Exit
	empty bool
}

func startEnd(r live.Run, side scenario.Side, command string) (*end, error) {
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
	if err != nil {
		return nil, os.NewSyscallError("socketpair", err)
	}
	control, hostControl := os.NewFile(uintptr(pair[0]), "control"), os.NewFile(uintptr(pair[1]), "control")
	defer func() { _ = hostControl.Close() }()
	cable, fd, err := realtime.Pipe()
	if err != nil {
		return nil, errors.Join(err, control.Close())
	}
	hostCable := os.NewFile(uintptr(fd), "cable")
	defer func() { _ = hostCable.Close() }()

	// In a session of its own, the host gets no signal from the terminal.
	attr := &syscall.SysProcAttr{Setsid: true}
	kind, settings := kindSandbox, r.TCP.Settings(side).String()
	if r.TCP.Linux != "" {
		kind, settings = kindKernel, r.TCP.Linux
		inNamespaces(attr)
	}
	e := &end{side: side, control: control, events: make(chan event), port: realtime.Port{File: cable, Virtio: kind == kindSandbox}}
	e.host = &exec.Cmd{
		Path: "/proc/self/exe", Args: []string{os.Args[0], HostCommand, kind, side.String(), settings, command},
		Stdin: hostControl, Stdout: r.Stdout[side], Stderr: r.Stderr[side], ExtraFiles: []*os.File{hostCable}, SysProcAttr: attr,
	}
	err = e.host.Start()
	if err != nil {
		return nil, errors.Join(fmt.Errorf("cannot start the %v's host: %w", side, err), control.Close(), cable.Close())
	}
	go func() {
		defer close(e.events)
		for decoder := json.NewDecoder(control); ; {
			var next event
			if decoder.Decode(&next) != nil {
				return
			}
			e.events <- next
		}
	}()
	return e, nil
}

// order ignores a failure, which the next await reports.
func (e *end) order(o byte) { _, _ = e.control.Write([]byte{o}) }

func (e *end) await(ctx context.Context, wanted func(event) bool) (event, error) {
	for {
		select {
		case <-ctx.Done():
			return event{}, context.Cause(ctx)
		case got, open := <-e.events:
			switch {
			case !open:
				return got, fmt.Errorf("the %v's host has ended: --out DIR keeps what it wrote, in %[1]v.err", e.side)
			case got.Failure != "":
				return got, fmt.Errorf("the %v's host: %s", e.side, got.Failure)
			case got.Stack != nil:
				e.stack = got.Stack
			case got.Exit != nil:
				e.exit = *got.Exit
			case got.Empty:
				e.empty = true
			}
			if wanted(got) {
				return got, nil
			}
		}
	}
}

// awaitHost waits until the command can start, and the port is ready.
func (e *end) awaitHost(ctx context.Context) error {
	_, err := e.await(ctx, func(got event) bool { return got.Ready })
	if err != nil || e.port.Virtio {
		return err
	}
	tun, err := receiveFile(e.port.File)
	if err != nil {
		return fmt.Errorf("cannot take over the %v's TUN device: %w", e.side, err)
	}
	_ = e.port.File.Close()
	e.port.File = tun
	return nil
}

// awaitEmpty gives the command's processes some time to end.
func (e *end) awaitEmpty() {
	ctx, cancel := context.WithTimeout(context.Background(), grace)
	defer cancel()
	if !e.empty {
		_, _ = e.await(ctx, func(got event) bool { return got.Empty })
	}
}

// close returns once the host is gone, and the command's output is written.
func (e *end) close() (err error) {
	e.order(orderEnd)
	kill := time.AfterFunc(closeTimeout, func() { _ = e.host.Process.Kill() })
	defer kill.Stop()
	for got := range e.events {
		if got.Failure != "" {
			err = fmt.Errorf("the %v's host: %s", e.side, got.Failure)
		}
	}
	_ = e.host.Wait() // It reports a failure as an event.
	return errors.Join(err, e.control.Close(), e.port.File.Close())
}
