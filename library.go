// Package utostack holds the source of the library, which `uto-stack fork apply`
// supplies to other modules. It is here because a package can embed only what
// lies below it. Programs use package stack.
package utostack

import "embed"

// Library has package stack, and all of this module that it or the patched TCP imports.
//
//go:embed LICENSE NOTICE congestion/*.go options/*.go stack/*.go watch/*.go
//go:embed fork/bridge/*.go fork/conns/*.go fork/process/*.go internal/duration/*.go internal/basestack/*.go
//go:embed internal/dns/lookup/*.go internal/control/*.go internal/control/metrics/*.go internal/relay/accept/*.go
var Library embed.FS
