package specutils

import (
	"errors"
	"fmt"

	specs "github.com/opencontainers/runtime-spec/specs-go"
	"github.com/uto-stack/uto-stack/fork/bridge"
	"gvisor.dev/gvisor/runsc/config"
)

const (
	annotationTCP = "dev.uto-stack.tcp"
	// sysctlTCP does the same for Compose 1 and Docker before 24, which have no annotations.
	sysctlTCP = "net.uto_stack.tcp"
)

// TCPConfig returns the container's TCP settings, on top of the runtime's.
func TCPConfig(spec *specs.Spec, conf *config.Config) (bridge.Config, error) {
	runtime, err := bridge.ParseConfig(conf.UTOStack)
	if err != nil {
		return bridge.Config{}, fmt.Errorf("--uto-stack: %w", err)
	}
	container, err := runtime.Refine(spec.Annotations[annotationTCP])
	if err != nil {
		return bridge.Config{}, fmt.Errorf("annotation %s: %w", annotationTCP, err)
	}
	if spec.Linux != nil {
		container, err = container.Refine(spec.Linux.Sysctl[sysctlTCP])
		if err != nil {
			return bridge.Config{}, fmt.Errorf("sysctl %s: %w", sysctlTCP, err)
		}
	}
	usesNetstack := conf.Network == config.NetworkSandbox || conf.Network == config.NetworkNone
	if !usesNetstack && !container.TCP.Plain && container.String() != "" {
		return bridge.Config{}, errors.New("TCP settings need the sandbox's own stack: drop them, or use --network=sandbox")
	}
	return container, nil
}
