//uto:when !runsc/boot:FDBasedLink

package sandbox

import "gvisor.dev/gvisor/runsc/boot/sentryapi"

// Links and its parts describe a sandbox's links, under names that hold for every version of gVisor.
type (
	Links        = sentryapi.CreateLinksAndRoutesArgs
	FDBasedLink  = sentryapi.FDBasedLink
	LoopbackLink = sentryapi.LoopbackLink
	IPWithPrefix = sentryapi.IPWithPrefix
	Route        = sentryapi.Route
)

// LinksCall is the control call that takes [Links]. It replaces the links that the sandbox makes when it starts.
const LinksCall = sentryapi.ContMgrSetNetworkArgs

// DefaultLoopbackLink has the usual addresses.
var DefaultLoopbackLink = sentryapi.DefaultLoopbackLink
