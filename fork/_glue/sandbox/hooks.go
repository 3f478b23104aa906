package sandbox

import (
	specs "github.com/opencontainers/runtime-spec/specs-go"
	"gvisor.dev/gvisor/pkg/urpc"
	"gvisor.dev/gvisor/runsc/config"
)

// uto-runsc sets these. They run in the runtime, outside the sandbox.
var (
	// CheckNetwork is called before a sandbox is created, and may refuse it.
	CheckNetwork = func(*specs.Spec, *config.Config) error { return nil }

	// OnAddressesTaken is called once the sandbox has the addresses of its network
	// namespace, and before its first program starts. The thread is in that namespace.
	OnAddressesTaken = func(*urpc.Client) error { return nil }
)
