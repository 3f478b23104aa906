// Package patched tells which gVisor this program is linked with.
package patched

import (
	"cmp"

	"gvisor.dev/gvisor/pkg/tcpip/transport/tcp"

	"github.com/uto-stack/uto-stack/fork/bridge"
	"github.com/uto-stack/uto-stack/internal/gotool"
)

// Patched reports whether gVisor's TCP has the extensions.
func Patched() bool {
	_, ok := any((*tcp.Endpoint)(nil)).(bridge.Endpoint)
	return ok
}

// GVisorVersion returns the version of gVisor that the program was built
// from, patched or not. It is "unknown" if the build did not record it.
func GVisorVersion() string {
	return cmp.Or(gotool.LinkedVersion("gvisor.dev/gvisor"), "unknown")
}
