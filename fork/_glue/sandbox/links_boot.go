//uto:when runsc/boot:FDBasedLink

package sandbox

import "gvisor.dev/gvisor/runsc/boot"

// Links and its parts describe a sandbox's links, under names that hold for every version of gVisor.
type (
	Links        = boot.CreateLinksAndRoutesArgs
	FDBasedLink  = boot.FDBasedLink
	LoopbackLink = boot.LoopbackLink
	IPWithPrefix = boot.IPWithPrefix
	Route        = boot.Route
)

// LinksCall is the control call that takes [Links]. It adds links at once.
const LinksCall = boot.NetworkCreateLinksAndRoutes

// DefaultLoopbackLink has the usual addresses.
var DefaultLoopbackLink = boot.DefaultLoopbackLink
