package lablink

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/uto-stack/uto-stack/internal/lab/docker"
	"github.com/uto-stack/uto-stack/internal/lab/realtime"
	"github.com/uto-stack/uto-stack/internal/lab/scenario"
	"github.com/uto-stack/uto-stack/internal/netns"
)

// ContainerPrefix marks the name of a container.
const ContainerPrefix = "container:"

// Stack is a stack that can be told about its path.
type Stack interface {
	Moved(context.Context) error
	LinkUp(context.Context) error
}

// End is one side of the link.
type End struct {
	// Namespace is a name that "ip netns" knows, a path, or container:NAME.
	Namespace string
	// Addr is the kernel's address on the new interface.
	Addr netip.Prefix
	// Stack, unless nil, gets the timeline's notices for this side.
	Stack Stack
}

// addInterface makes the end's interface, which lasts until the port's file is
// closed. It is Ethernet, as packet sockets and runsc need.
func (e End) addInterface(ctx context.Context, name string, side scenario.Side) (realtime.Port, error) {
	path, err := namespacePath(ctx, e.Namespace)
	if err != nil {
		return realtime.Port{}, err
	}
	namespace, err := netns.Enter(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return realtime.Port{}, fmt.Errorf("there is no network namespace %q: make it with 'ip netns add', or give a path or %sNAME", e.Namespace, ContainerPrefix)
	case errors.Is(err, fs.ErrPermission):
		return realtime.Port{}, fmt.Errorf("no permission to enter %s: run as root", path)
	case err != nil:
		return realtime.Port{}, err
	}
	defer namespace.Close()
	if hasSandbox(path) {
		return realtime.Port{}, fmt.Errorf("%q runs in gVisor, which takes no new interface after its start: use --container NAME, or start the sandbox after the link", e.Namespace)
	}

	port := realtime.Port{MAC: net.HardwareAddr{0x02, 'l', 'a', 'b', 0, 1 + byte(side)}} // locally administered
	port.File, err = namespace.TAP(name, port.MAC, e.Addr)
	if errors.Is(err, fs.ErrExist) {
		err = fmt.Errorf("%q has an interface %s already: give each end its own namespace, or choose another --interface", e.Namespace, name)
	}
	return port, err
}

func namespacePath(ctx context.Context, name string) (string, error) {
	container, isContainer := strings.CutPrefix(name, ContainerPrefix)
	switch {
	case !isContainer && filepath.Base(name) == name:
		return filepath.Join("/run/netns", name), nil
	case !isContainer:
		return name, nil
	}
	running, err := docker.Running(ctx, container)
	return running.Namespace(), err
}

// hasSandbox reports whether gVisor runs in a network namespace, with a stack of its own.
func hasSandbox(path string) bool {
	return slices.ContainsFunc(netns.Processes(path), func(pid int) bool {
		text, _ := os.ReadFile(fmt.Sprintf("/proc/%d/cmdline", pid))
		args := strings.Split(string(text), "\x00")
		return args[0] == "runsc-sandbox" && !slices.Contains(args, "--network=host")
	})
}
