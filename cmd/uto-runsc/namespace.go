//go:build runsc

package main

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"

	specs "github.com/opencontainers/runtime-spec/specs-go"
	"gvisor.dev/gvisor/runsc/config"
	"gvisor.dev/gvisor/runsc/specutils"
)

const ownNetworkAdvice = "give the container a network of its own, in place of --network host, --network container:NAME or hostNetwork"

// calledByEngine reports whether a shim of containerd, as under Docker and
// Kubernetes, started this process. containerd gives each shim this variable.
func calledByEngine() bool { return os.Getenv("TTRPC_ADDRESS") != "" }

// checkNetwork refuses a network namespace that others depend on, as the sandbox
// takes its addresses. gVisor itself refuses only the machine's first namespace.
func checkNetwork(spec *specs.Spec, conf *config.Config) error {
	if conf.Network != config.NetworkSandbox {
		return nil
	}
	namespace, listed := specutils.GetNS(specs.NetworkNamespace, spec)
	if !listed && calledByEngine() {
		// gVisor would start the container with no interface at all.
		return fmt.Errorf("the container asks for the host's network namespace, and the sandbox would take its addresses: %s", ownNetworkAdvice)
	}
	if namespace.Path == "" {
		return nil
	}
	wanted, err := os.Stat(namespace.Path)
	if err != nil {
		return fmt.Errorf("the container's network namespace: %w", err)
	}
	// Whoever calls the runtime directly may keep a namespace alive with a process.
	// An engine never does, and its daemon need not share a namespace with its shim.
	processes := []string{fmt.Sprint("/proc/", os.Getppid()), "/proc/self"}
	if calledByEngine() {
		processes, _ = filepath.Glob("/proc/[0-9]*")
	}
	for _, process := range processes {
		if theirs, err := os.Stat(process + "/ns/net"); err == nil && os.SameFile(theirs, wanted) {
			name, _ := os.ReadFile(process + "/comm")
			return fmt.Errorf("%s runs in network namespace %s, and the sandbox would take its addresses: %s",
				strings.TrimSpace(string(name)), namespace.Path, ownNetworkAdvice)
		}
	}
	return nil
}
