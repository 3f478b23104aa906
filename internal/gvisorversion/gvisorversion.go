// Package gvisorversion lists the versions of gVisor that the patch is known to work on.
// docs/reference/gvisor-versions.md has the same lists.
package gvisorversion

import (
	"fmt"
	"slices"

	"golang.org/x/mod/semver"
)

// Module is gVisor's module path.
const Module = "gvisor.dev/gvisor"

// The versions that CI tests. The patch of runsc fits only the first two.
const (
	Default = "v0.0.0-20260224225140-573d5e7127a8"
	Newer   = "v0.0.0-20261203234649-79e94b173005"
	Older   = "v0.0.0-20250503011706-39ed1f5ac29c"
)

// working has the versions that the manual lists as working, oldest first.
var working = []string{
	"v0.0.0-20240722211153-64c016c92987",
	"v0.0.0-20240916094835-a174eb65023f",
	"v0.0.0-20250205023644-9414b50a5633",
	Older,
	"v0.0.0-20250828211149-1f30edfbb5d4",
	"v0.0.0-20260122175437-89a5d21be8f0",
	Default,
	"v0.0.0-20260413194555-9680d69bf798",
	"v0.0.0-20260701204157-69c2d17aea96",
	"v0.0.0-20260915211658-a6f909f08a72",
	"v0.0.0-20261117040555-0303b2605d5e",
	Newer,
}

// Works reports whether the patch of netstack is known to work on a version.
func Works(version string) bool { return slices.Contains(working, version) }

// Nearest returns the next later version that works, or else the latest. To go back to an
// earlier one, `go get` would also take back the modules that require this one.
func Nearest(version string) string {
	next := slices.IndexFunc(working, func(v string) bool { return semver.Compare(v, version) > 0 })
	if next < 0 {
		return working[len(working)-1]
	}
	return working[next]
}

// Advice tells the user of a version that may not work how to get one that does.
func Advice(version string) string {
	return fmt.Sprintf("the nearest version that works is %[2]s: run `go get %[1]s@%[2]s`", Module, Nearest(version))
}
