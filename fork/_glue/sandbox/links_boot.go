//uto:when runsc/boot:FDBasedLink

package sandbox

import "gvisor.dev/gvisor/runsc/boot"

// gVisor has moved these types between packages. The names here hold for every version.

type (
	// Links is all of a sandbox's links.
	Links = boot.CreateLinksAndRoutesArgs
	// FDBasedLink is a link over a descriptor.
	FDBasedLink = boot.FDBasedLink
	// LoopbackLink is a loopback.
	LoopbackLink = boot.LoopbackLink
	// IPWithPrefix is a link's address.
	IPWithPrefix = boot.IPWithPrefix
	// Route is a link's route.
	Route = boot.Route
)

// LinksCall is the control call that takes [Links]. It adds links at once.
const LinksCall = boot.NetworkCreateLinksAndRoutes

// DefaultLoopbackLink has the usual addresses.
var DefaultLoopbackLink = boot.DefaultLoopbackLink
