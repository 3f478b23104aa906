// Package docker asks the user's own docker command about containers.
package docker

import (
	"context"
	"encoding/json"
	"fmt"
	"os/exec"
	"strings"
	"time"
)

// Container is a part of what "docker container inspect" prints.
type Container struct {
	ID    string
	State struct {
		Pid                   int
		ExitCode              int
		Error                 string
		StartedAt, FinishedAt time.Time
		Health                struct{ Status string }
	}
	Config          struct{ Labels map[string]string }
	HostConfig      struct{ NetworkMode string }
	NetworkSettings struct{ Networks map[string]struct{} }
}

// Output runs a command, and returns what it printed. An error holds the command's complaint.
func Output(cmd *exec.Cmd) (string, error) {
	var complaint strings.Builder
	cmd.Stderr = &complaint
	out, err := cmd.Output()
	if err != nil {
		return "", fmt.Errorf("%w: %s", err, strings.TrimSpace(complaint.String()))
	}
	return strings.TrimSpace(string(out)), nil
}

// Ask runs a docker command that prints JSON.
func Ask(ctx context.Context, answer any, args ...string) error {
	out, err := Output(exec.CommandContext(ctx, "docker", args...))
	if err != nil {
		return err
	}
	return json.Unmarshal([]byte(out), answer)
}

// Inspect finds a container by its name or ID.
func Inspect(ctx context.Context, name string) (c Container, err error) {
	if err := Ask(ctx, &c, "container", "inspect", "--format={{json .}}", "--", name); err != nil {
		return c, fmt.Errorf("cannot ask Docker for container %q (%w): check its name", name, err)
	}
	return c, nil
}

// Running is like [Inspect], but refuses a container that does not run.
func Running(ctx context.Context, name string) (Container, error) {
	c, err := Inspect(ctx, name)
	if err == nil && c.State.Pid == 0 {
		err = fmt.Errorf("container %q is not running: start it first", name)
	}
	return c, err
}

// Namespace is the path of a running container's network namespace.
func (c Container) Namespace() string { return fmt.Sprintf("/proc/%d/ns/net", c.State.Pid) }

// SharesNetwork reports whether the container uses the namespace of the host, or of another container.
func (c Container) SharesNetwork() bool {
	return c.HostConfig.NetworkMode == "host" || strings.HasPrefix(c.HostConfig.NetworkMode, "container:")
}
