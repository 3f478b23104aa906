package container

import (
	specs "github.com/opencontainers/runtime-spec/specs-go"
	"gvisor.dev/gvisor/runsc/config"
)

// CheckNetwork may refuse a new sandbox, before anything is made for it. uto-runsc sets it.
var CheckNetwork = func(*specs.Spec, *config.Config) error { return nil }
