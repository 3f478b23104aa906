//uto:when !runsc/boot:FDBasedLink

package sandbox

import "gvisor.dev/gvisor/runsc/boot/sentryapi"

// gVisor has moved these types between packages. The names here hold for every version.

type (
	// Links is all of a sandbox's links.
	Links = sentryapi.CreateLinksAndRoutesArgs
	// FDBasedLink is a link over a descriptor.
	FDBasedLink = sentryapi.FDBasedLink
	// LoopbackLink is a loopback.
	LoopbackLink = sentryapi.LoopbackLink
	// IPWithPrefix is a link's address.
	IPWithPrefix = sentryapi.IPWithPrefix
	// Route is a link's route.
	Route = sentryapi.Route
)

// LinksCall is the control call that takes [Links]. It replaces the links that the sandbox makes when it starts.
const LinksCall = sentryapi.ContMgrSetNetworkArgs

// DefaultLoopbackLink has the usual addresses.
var DefaultLoopbackLink = sentryapi.DefaultLoopbackLink
