package boot

import "github.com/uto-stack/uto-stack/fork/process"

// A sandbox's settings are the runtime's and the container's alone, and its
// seccomp filter would kill the watcher.
func init() { process.IgnoreEnvironment() }
