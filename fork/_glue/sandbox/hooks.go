package sandbox

import (
	"gvisor.dev/gvisor/pkg/urpc"
	"gvisor.dev/gvisor/runsc/config"
)

// OnAddressesTaken is called once the sandbox has the addresses of its network namespace,
// and before its first program starts. The thread is in that namespace. uto-runsc sets it.
var OnAddressesTaken = func(*urpc.Client, *config.Config) error { return nil }
