package version

import "runtime/debug"

// patchedVersion names gVisor's version and not ours. A restore demands the
// version that saved, and our part of a checkpoint has a version of its own.
func patchedVersion(stamped string) string {
	if info, ok := debug.ReadBuildInfo(); ok {
		for _, dep := range info.Deps {
			if dep.Path == "gvisor.dev/gvisor" {
				stamped = dep.Version
			}
		}
	}
	return stamped + "+patched-by-uto-stack"
}
