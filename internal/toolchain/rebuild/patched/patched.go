// Package patched tells which gVisor this program is linked with.
package patched

import (
	"runtime/debug"

	"gvisor.dev/gvisor/pkg/tcpip/transport/tcp"

	"github.com/uto-stack/uto-stack/fork/bridge"
)

// Patched reports whether gVisor's TCP has the extensions.
func Patched() bool {
	_, ok := any((*tcp.Endpoint)(nil)).(bridge.Endpoint)
	return ok
}

// GVisorVersion returns the version of gVisor that the program was built
// from, patched or not. It is "unknown" if the build did not record it.
func GVisorVersion() string {
	if info, ok := debug.ReadBuildInfo(); ok {
		for _, dep := range info.Deps {
			if dep.Path == "gvisor.dev/gvisor" {
				return dep.Version
			}
		}
	}
	return "unknown"
}
