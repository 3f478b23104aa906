package compose

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"os/exec"
	"slices"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/uto-stack/uto-stack/internal/lab/docker"
	"github.com/uto-stack/uto-stack/internal/lab/live"
	"github.com/uto-stack/uto-stack/internal/lab/realtime/veth"
	"github.com/uto-stack/uto-stack/internal/lab/scenario"
)

// startClient returns once the client runs. What it sends until then waits in the ports,
// so no packet crosses the path before it has its congestion control.
//
// Docker makes a container's veth only as it starts it. The new one on each of the client's
// bridges is diverted at once, while Docker has yet to move its peer and set that up.
func (e *ends) startClient(ctx context.Context) error {
	bridges, err := e.clientBridges(ctx)
	if err != nil {
		return err
	}
	var names []string
	for i := range bridges {
		names = append(names, fmt.Sprint("lab", e.project.id, i))
	}
	e.diversion, err = veth.New(names...)
	if err != nil {
		return err
	}
	watching, stop := context.WithCancel(ctx)
	defer stop()
	diverted := make(chan error, 1)
	pending := slices.Clone(bridges)
	old, err := netlink.LinkList()
	if err != nil {
		return err
	}
	err = veth.Watch(watching, func(u netlink.LinkUpdate) {
		pair := slices.Index(pending, u.Attrs().MasterIndex)
		isOld := slices.ContainsFunc(old, func(l netlink.Link) bool { return l.Attrs().Index == u.Attrs().Index })
		if u.Header.Type != unix.RTM_NEWLINK || pair < 0 || isOld || watching.Err() != nil {
			return
		}
		pending[pair] = -1
		if err := e.divert(pair, u.Link); err != nil || slices.Max(pending) < 0 {
			stop()
			diverted <- err
		}
	})
	if err != nil {
		return err
	}

	attach := exec.CommandContext(ctx, "docker", "start", "--attach", e.client)
	attach.Stdout, attach.Stderr = e.run.Stdout[scenario.Client], e.run.Stderr[scenario.Client]
	attach.SysProcAttr = &unix.SysProcAttr{Setsid: true} // It would pass on the terminal's signals.
	if err := attach.Start(); err != nil {
		return err
	}
	e.detached = make(chan struct{})
	go func() {
		defer close(e.detached)
		_ = attach.Wait() // Docker knows how the client ended.
	}()
	select {
	case err = <-diverted:
	case <-e.detached:
		_, err = e.exit(ctx)
		if err == nil && len(diverted) == 0 {
			err = errors.New("the client got no interface on this machine's bridges: run this in the Docker daemon's network namespace")
		}
	}
	if err != nil {
		return err
	}
	return e.prepareClient(ctx)
}

func (e *ends) divert(pair int, end netlink.Link) error {
	if err := e.diversion.Divert(pair, end); err != nil {
		return err
	}
	now, err := netlink.LinkByIndex(end.Attrs().Index)
	if err == nil && now.Attrs().Statistics.RxPackets > 0 {
		e.project.say("warning: the machine was so busy that the client's first packets may have gone round the path")
	}
	return nil
}

// clientBridges returns the index of each network's bridge.
func (e *ends) clientBridges(ctx context.Context) (bridges []int, err error) {
	client, err := docker.Inspect(ctx, e.client)
	if err != nil {
		return nil, err
	}
	refusal := fmt.Errorf("the service %q cannot go behind a path: connect it to bridge networks only, and drop its network_mode", e.project.client)
	if client.SharesNetwork() || len(client.NetworkSettings.Networks) == 0 {
		return nil, refusal
	}
	for name := range client.NetworkSettings.Networks {
		var network struct {
			ID, Driver string
			Options    map[string]string
		}
		if err := docker.Ask(ctx, &network, "network", "inspect", "--format={{json .}}", "--", name); err != nil {
			return nil, err
		}
		if network.Driver != "bridge" {
			return nil, refusal
		}
		bridge, err := net.InterfaceByName(cmp.Or(network.Options["com.docker.network.bridge.name"], fmt.Sprintf("br-%.12s", network.ID)))
		if err != nil {
			return nil, fmt.Errorf("the bridge of the network %s is not to be seen: run this on the Docker daemon's machine, in its network namespace", name)
		}
		bridges = append(bridges, bridge.Index)
	}
	return bridges, nil
}

// prepareClient relies on Docker, which answers for a container only once its start is over.
func (e *ends) prepareClient(ctx context.Context) error {
	client, err := docker.Inspect(ctx, e.client)
	name := e.run.TCP.Linux
	if err != nil || name == "" {
		return err
	}
	if err := chooseCongestionControl(client, name); err != nil {
		return err
	}
	return switchOpenSockets(client, name)
}

// RunClient has only to wait, as the client runs already.
func (e *ends) RunClient(ctx context.Context) (live.Exit, error) {
	select {
	case <-ctx.Done():
		return live.Exit{}, context.Cause(ctx)
	case <-e.detached:
		return e.exit(ctx)
	}
}

func (e *ends) exit(ctx context.Context) (live.Exit, error) {
	client, err := docker.Inspect(ctx, e.client)
	switch state := client.State; {
	case err != nil:
		return live.Exit{}, err
	case state.Error != "":
		return live.Exit{}, fmt.Errorf("cannot start the service %q: %s", e.project.client, state.Error)
	case state.Pid != 0 || state.FinishedAt.IsZero():
		return live.Exit{}, errors.New("'docker start' has ended before the client: --out DIR keeps what it wrote, in client.err")
	default:
		return live.Exit{Took: state.FinishedAt.Sub(state.StartedAt), Status: state.ExitCode}, nil
	}
}
