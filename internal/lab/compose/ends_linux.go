package compose

import (
	"context"
	"errors"
	"fmt"
	"os/exec"
	"slices"
	"time"

	"github.com/uto-stack/uto-stack/internal/lab/docker"
	"github.com/uto-stack/uto-stack/internal/lab/live"
	"github.com/uto-stack/uto-stack/internal/lab/realtime"
	"github.com/uto-stack/uto-stack/internal/lab/realtime/veth"
	"github.com/uto-stack/uto-stack/internal/lab/scenario"
	"github.com/uto-stack/uto-stack/internal/sandbox/runsc"
)

const healthPoll = 200 * time.Millisecond

// ends are the containers of one run.
type ends struct {
	project *Project
	run     live.Run
	// client and servers are IDs.
	client    string
	servers   []string
	diversion *veth.Diversion
	// detached is closed once the client has ended, and its output is written.
	detached chan struct{}
}

// Open starts the other services, waits for their health checks, and starts the client.
func (p *Project) Open(ctx context.Context, r live.Run) (_ live.Ends, err error) {
	e := &ends{project: p, run: r}
	defer func() {
		if err != nil {
			err = errors.Join(err, e.Close())
		}
	}()
	if err := e.create(ctx); err != nil {
		return nil, err
	}
	if err := e.awaitServers(ctx); err != nil {
		return nil, err
	}
	return e, e.startClient(ctx)
}

func (e *ends) create(ctx context.Context) (err error) {
	p := e.project
	if err := p.up(ctx, e.run.TCP, "--detach", "--scale="+p.client+"=0"); err != nil {
		return err
	}
	e.servers, err = p.containers(ctx)
	if err != nil {
		return err
	}
	if err := p.up(ctx, e.run.TCP, "--no-start", "--no-deps", "--no-recreate", "--scale="+p.client+"=1", "--", p.client); err != nil {
		return err
	}
	clients, err := p.containers(ctx, "label=com.docker.compose.service="+p.client)
	if err != nil || len(clients) != 1 {
		return errors.Join(fmt.Errorf("the service %q has %d containers, and not one", p.client, len(clients)), err)
	}
	e.client = clients[0]
	return nil
}

// awaitServers needs no limit, as Docker gives up on a health check after its retries.
func (e *ends) awaitServers(ctx context.Context) error {
	for _, id := range e.servers {
		server, err := docker.Inspect(ctx, id)
		for err == nil && server.State.Pid != 0 && server.State.Health.Status == "starting" {
			time.Sleep(healthPoll)
			server, err = docker.Inspect(ctx, id)
		}
		if err != nil {
			return err
		}
		if server.State.Health.Status == "unhealthy" || server.State.ExitCode != 0 {
			e.project.say(fmt.Sprintf("warning: the service %s has failed before the client's start: --out DIR keeps its output", server.Config.Labels["com.docker.compose.service"]))
		}
		if e.run.TCP.Linux == "" {
			continue
		}
		if err := chooseCongestionControl(server, e.run.TCP.Linux); err != nil {
			return err
		}
	}
	return nil
}

func (e *ends) Ports() (clients, servers []realtime.Port) {
	return e.diversion.Container, e.diversion.Network
}

// Tell succeeds if one of a side's containers is told, as a service may have done its work and ended.
func (e *ends) Tell(ctx context.Context, side scenario.Side, notice scenario.Notice) error {
	if e.run.TCP.Linux != "" {
		return nil
	}
	ids, send := e.servers, runsc.Container.Moved
	if side == scenario.Client {
		ids = []string{e.client}
	}
	if notice == scenario.LinkUp {
		send = runsc.Container.LinkUp
	}
	errs := make([]error, len(ids))
	for i, id := range ids {
		stack, err := runsc.Locate(ctx, id, "")
		if err == nil {
			err = send(stack, ctx)
		}
		errs[i] = err
	}
	if slices.Contains(errs, nil) {
		return nil
	}
	return errors.Join(errs...)
}

// Stop gives the services a second to write their last output. Close removes any that this leaves.
func (e *ends) Stop() {
	_ = exec.Command("docker", append([]string{"stop", "-t", "1", e.client}, e.servers...)...).Run()
}

func (e *ends) Close() error {
	for _, id := range e.servers {
		logs := exec.Command("docker", "logs", id)
		logs.Stdout, logs.Stderr = e.run.Stdout[scenario.Server], e.run.Stderr[scenario.Server]
		_ = logs.Run() // For a service that keeps no log, server.err says so.
	}
	err := e.project.cleaner.removeRun()
	if e.detached != nil && err == nil {
		<-e.detached
	}
	if e.diversion != nil {
		e.diversion.Close()
	}
	return err
}
