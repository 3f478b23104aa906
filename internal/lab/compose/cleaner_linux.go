package compose

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"time"

	"github.com/uto-stack/uto-stack/internal/lab/docker"
)

const projectFilter = "label=com.docker.compose.project="

// removeFunction goes by label. "compose down --volumes" would also remove a
// volume that has a fixed name, and holds the data of the user's own copy.
const removeFunction = `
project=$1 dir=$2 ours=--filter=` + projectFilter + `$1
remove() {
	docker ps --all --quiet "$ours" | xargs -r docker rm --force --volumes &&
	docker network ls --quiet "$ours" | xargs -r docker network rm &&
	docker volume ls --quiet "$ours" | xargs -r docker volume rm
}
`

// cleanerScript waits for the end of its input. Unless that says "orderly", the daemon
// may still be making something for a command that was cut short, so it looks twice.
const cleanerScript = removeFunction + `
trap '' HUP INT TERM PIPE
[ "$(cat)" = orderly ] || { remove 2>/dev/null; sleep 2; }
rm -r "$dir"
remove && docker images --format '{{.Repository}}:{{.Tag}}' "$project*" | xargs -r docker rmi
`

// cleaner is a process that removes the project when the experiment ends, even by SIGKILL.
type cleaner struct {
	project string
	// dir is for files that go with the project.
	dir       string
	input     *os.File
	process   *exec.Cmd
	complaint strings.Builder
	commands  []*exec.Cmd
}

func startCleaner(project string) (*cleaner, error) {
	output, input, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	defer func() { _ = output.Close() }()
	c := &cleaner{project: project, input: input}
	c.dir, err = os.MkdirTemp("", project)
	if err != nil {
		return nil, errors.Join(err, input.Close())
	}
	c.process = c.shell(cleanerScript)
	c.process.Stdin, c.process.Stderr = output, &c.complaint
	if err := c.process.Start(); err != nil {
		return nil, errors.Join(fmt.Errorf("cannot start the process that cleans up: %w", err), input.Close(), os.Remove(c.dir))
	}
	return c, nil
}

// shell has a session of its own, so that a signal to the experiment's group does not reach it.
func (c *cleaner) shell(script string) *exec.Cmd {
	cmd := exec.Command("sh", "-c", script, "uto-stack", c.project, c.dir)
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	return cmd
}

// awaitToo makes the cleaner wait for a command, which would outlive a SIGKILL and go on making
// containers. A cancellation ends the command's children too, as "docker compose" is one.
func (c *cleaner) awaitToo(cmd *exec.Cmd) {
	cmd.ExtraFiles, cmd.SysProcAttr = []*os.File{c.input}, &syscall.SysProcAttr{Setsid: true}
	cmd.Cancel, cmd.WaitDelay = func() error { return syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) }, time.Second
	c.commands = append(c.commands, cmd)
}

// removeRun leaves the images for the next run.
func (c *cleaner) removeRun() error {
	_, err := docker.Output(c.shell(removeFunction + "remove"))
	return c.explain(err)
}

func (c *cleaner) finish() error {
	if n := len(c.commands); n == 0 || c.commands[n-1].ProcessState == nil || c.commands[n-1].ProcessState.Exited() {
		_, _ = c.input.WriteString("orderly") // Wait reports a cleaner that has gone.
	}
	_ = c.input.Close()
	if err := c.process.Wait(); err != nil {
		return c.explain(fmt.Errorf("%w: %s", err, strings.TrimSpace(c.complaint.String())))
	}
	return nil
}

func (c *cleaner) explain(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("cannot clean up (%w): remove what Docker has of the Compose project %s", err, c.project)
}
