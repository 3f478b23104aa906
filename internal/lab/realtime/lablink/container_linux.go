package lablink

import (
	"context"
	"errors"
	"fmt"
	"os"

	"github.com/uto-stack/uto-stack/internal/lab/docker"
	"github.com/uto-stack/uto-stack/internal/lab/realtime/veth"
)

// divert takes over all of a running container's interfaces. It calls gone if one of them goes.
func divert(ctx context.Context, name string, gone func()) (*veth.Diversion, error) {
	if os.Geteuid() != 0 {
		return nil, errors.New("no permission to divert a container's packets: run as root")
	}
	container, err := docker.Running(ctx, name)
	if err != nil {
		return nil, err
	}
	if container.SharesNetwork() {
		return nil, fmt.Errorf("container %q has no network of its own, but --network %.22s: give it one, or name the container that has it", name, container.HostConfig.NetworkMode)
	}
	ends, err := veth.HostEnds(container.Namespace())
	if err != nil {
		return nil, fmt.Errorf("container %q cannot go behind a path: %w", name, err)
	}
	if err := veth.OnRemoval(ctx, ends, gone); err != nil {
		return nil, err
	}
	var names []string
	for _, end := range ends {
		names = append(names, fmt.Sprint("lab", end.Attrs().Index))
	}
	diversion, err := veth.New(names...)
	if err != nil {
		return nil, err
	}
	for pair, end := range ends {
		if err := diversion.Divert(pair, end); err != nil {
			diversion.Close()
			return nil, err
		}
	}
	return diversion, nil
}
