package compose

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"

	"github.com/uto-stack/uto-stack/internal/lab/docker"
	"github.com/uto-stack/uto-stack/internal/lab/live"
	"github.com/uto-stack/uto-stack/internal/lab/scenario"
)

const (
	ourRuntime = "uto-runsc"
	// settingsSysctl gives a container of ourRuntime its settings under every version of Compose.
	settingsSysctl = "net.uto_stack.tcp"
)

// Project is a Compose file under a name of its own, so that it shares nothing with the user's running copy.
type Project struct {
	// id tells experiments apart, and is short enough for the name of an interface.
	id           string
	command      []string
	file, client string
	services     []string
	cleaner      *cleaner
	say          func(line string)
}

// New checks all that it can before the first run. The caller closes the result.
func New(ctx context.Context, file, client string, tcps []live.TCP, say func(line string)) (*Project, error) {
	if os.Geteuid() != 0 {
		return nil, errors.New("no permission to divert a container's packets: run as root")
	}
	if _, err := os.Stat(file); err != nil {
		return nil, fmt.Errorf("%w: give --compose a Compose file", err)
	}
	p := &Project{id: strings.ToLower(rand.Text()[:8]), file: file, client: client, say: say, command: []string{"docker", "compose"}}
	if exec.CommandContext(ctx, "docker", "compose", "version").Run() != nil {
		p.command = []string{"docker-compose"}
		if _, err := exec.LookPath("docker-compose"); err != nil {
			return nil, errors.New("neither 'docker compose' nor docker-compose is there: install Docker Compose")
		}
	}
	services, err := docker.Output(p.compose(ctx, "config", "--services"))
	if err != nil {
		return nil, fmt.Errorf("cannot read %s with Compose: %w", file, err)
	}
	p.services = strings.Fields(services)
	if !slices.Contains(p.services, client) {
		return nil, fmt.Errorf("%s has no service %.60q: give --client one of %s", file, client, strings.Join(p.services, ", "))
	}
	if err := checkRuntime(ctx, tcps); err != nil {
		return nil, err
	}
	p.cleaner, err = startCleaner(p.name())
	return p, err
}

func checkRuntime(ctx context.Context, tcps []live.TCP) error {
	var runtimes map[string]any
	if err := docker.Ask(ctx, &runtimes, "info", "--format={{json .Runtimes}}"); err != nil || runtimes == nil {
		return errors.Join(errors.New("cannot reach the Docker daemon: start it, or check DOCKER_HOST"), err)
	}
	_, found := runtimes[ourRuntime]
	if i := slices.IndexFunc(tcps, func(t live.TCP) bool { return t.Linux == "" }); i >= 0 && !found {
		return fmt.Errorf(`the TCP %q needs the runtime %s, which Docker does not have: add "runtimes": {"%[2]s": {"path": "/usr/local/bin/%[2]s"}} `+
			"to /etc/docker/daemon.json and reload Docker, or give --tcp linux-cubic,linux-bbr", tcps[i].Name, ourRuntime)
	}
	return nil
}

// Close removes all that Docker has of the project, with the images that Compose built for it.
func (p *Project) Close() error { return p.cleaner.finish() }

func (p *Project) name() string { return "utolab" + p.id }

func (p *Project) compose(ctx context.Context, args ...string) *exec.Cmd {
	all := slices.Concat(p.command, []string{"--project-name=" + p.name(), "--file=" + p.file}, args)
	return exec.CommandContext(ctx, all[0], all[1:]...)
}

// up runs "compose up" with every service on the TCP.
func (p *Project) up(ctx context.Context, tcp live.TCP, args ...string) error {
	override := filepath.Join(p.cleaner.dir, "override.yaml")
	if err := os.WriteFile(override, p.override(tcp), 0o600); err != nil {
		return err
	}
	cmd := p.compose(ctx, append([]string{"--file=" + override, "up"}, args...)...)
	p.cleaner.awaitToo(cmd)
	if _, err := docker.Output(cmd); err != nil {
		return fmt.Errorf("cannot start the services with Compose: %w", err)
	}
	return nil
}

func (p *Project) override(tcp live.TCP) []byte {
	services := map[string]any{}
	for _, name := range p.services {
		service, side := map[string]any{"runtime": "runc"}, scenario.Server
		if name == p.client {
			service["restart"], side = "no", scenario.Client
		}
		if tcp.Linux == "" {
			// Compose would take a single dollar sign for a variable.
			settings := strings.ReplaceAll(tcp.Settings(side).String(), "$", "$$")
			service["runtime"], service["sysctls"] = ourRuntime, map[string]string{settingsSysctl: settings}
		}
		services[name] = service
	}
	text, _ := json.Marshal(map[string]any{"services": services}) // Maps of strings cannot fail, and JSON is YAML.
	return text
}

// containers returns the IDs of the project's containers that pass the filters of "docker ps".
func (p *Project) containers(ctx context.Context, filters ...string) ([]string, error) {
	args := []string{"ps", "--all", "--quiet", "--no-trunc", "--filter=" + projectFilter + p.name()}
	for _, filter := range filters {
		args = append(args, "--filter="+filter)
	}
	ids, err := docker.Output(exec.CommandContext(ctx, "docker", args...))
	return strings.Fields(ids), err
}
