package programs

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"time"

	"github.com/uto-stack/uto-stack/internal/lab/live"
	"github.com/uto-stack/uto-stack/internal/lab/realtime"
	"github.com/uto-stack/uto-stack/internal/lab/scenario"
	"github.com/uto-stack/uto-stack/internal/sandbox"
	"github.com/uto-stack/uto-stack/internal/sandbox/runsc"
)

const (
	// listenTimeout is how long a server may take until it listens.
	listenTimeout = time.Minute
	// grace is how long a program has to end by itself, and then again after SIGTERM.
	grace = time.Second
)

// Commands are two lines for sh, by side. Both ends run the same TCP.
type Commands [2]string

// Check finds what the TCPs need before the first run. It may build the sandbox's runtime.
func Check(ctx context.Context, tcps []live.TCP, say func(string)) error {
	err := sandbox.CheckNamespaces()
	if err != nil {
		// Ctrl-C also ends the process that tries them.
		return cmp.Or(context.Cause(ctx), fmt.Errorf("%w, and the programs need them: run this as root, on a machine that allows them", err))
	}
	if slices.ContainsFunc(tcps, func(t live.TCP) bool { return t.Linux != "" }) {
		tun, err := os.OpenFile("/dev/net/tun", os.O_RDWR, 0)
		if err != nil {
			return fmt.Errorf("the runs on Linux's TCP need the TUN device (%w): open it to this user, run this with sudo, or give --tcp stock,ours", err)
		}
		_ = tun.Close()
	}
	if slices.ContainsFunc(tcps, func(t live.TCP) bool { return t.Linux == "" }) {
		_, err = runsc.Find(ctx, say)
	}
	return err
}

// ends are by side.
type ends [2]*end

// Open starts both hosts and the server, and waits until that listens.
func (c Commands) Open(ctx context.Context, r live.Run) (_ live.Ends, err error) {
	var both ends
	defer func() {
		if err != nil {
			_ = both.Close()
		}
	}()
	for _, side := range []scenario.Side{scenario.Client, scenario.Server} {
		both[side], err = startEnd(r, side, c[side])
		if err != nil {
			return nil, err
		}
	}
	for _, e := range both {
		err = e.awaitHost(ctx)
		if err != nil {
			return nil, err
		}
	}
	return both, both[scenario.Server].awaitListener(ctx)
}

func (e *end) awaitListener(ctx context.Context) error {
	ctx, cancel := context.WithTimeoutCause(ctx, listenTimeout,
		fmt.Errorf("after %v the server listens on no TCP port, or only on its loopback: have it listen on all addresses", listenTimeout))
	defer cancel()
	e.order(orderStart)
	got, err := e.await(ctx, func(got event) bool { return got.Listening || got.Empty })
	if err == nil && got.Empty {
		return fmt.Errorf("the server exited with status %d before it listened: check --server, whose output --out DIR keeps", e.exit.Status)
	}
	return err
}

func (both ends) Ports() (clients, servers []realtime.Port) {
	return []realtime.Port{both[scenario.Client].port}, []realtime.Port{both[scenario.Server].port}
}

func (both ends) RunClient(ctx context.Context) (live.Exit, error) {
	client := both[scenario.Client]
	client.order(orderStart)
	got, err := client.await(ctx, func(got event) bool { return got.Exit != nil })
	if err != nil {
		return live.Exit{}, err
	}
	return *got.Exit, nil
}

func (both ends) Tell(ctx context.Context, side scenario.Side, notice scenario.Notice) error {
	switch stack := both[side].stack; {
	case stack == nil:
		return nil
	case notice == scenario.Moved:
		return stack.Moved(ctx)
	default:
		return stack.LinkUp(ctx)
	}
}

// Stop lets a server see the end of its client, so that it can write its last output.
func (both ends) Stop() {
	client, server := both[scenario.Client], both[scenario.Server]
	client.order(orderTerminate)
	client.awaitEmpty()
	server.awaitEmpty()
	server.order(orderTerminate)
	server.awaitEmpty()
}

func (both ends) Close() (err error) {
	for _, e := range both {
		if e != nil {
			err = errors.Join(err, e.close())
		}
	}
	return err
}
