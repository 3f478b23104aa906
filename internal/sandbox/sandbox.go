// Package sandbox runs a program of the host in uto-runsc. See docs/run/sandbox.md.
package sandbox

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"

	"golang.org/x/sys/unix"

	"github.com/uto-stack/uto-stack/internal/agent"
	"github.com/uto-stack/uto-stack/internal/control"
	"github.com/uto-stack/uto-stack/internal/sandbox/guest"
	"github.com/uto-stack/uto-stack/internal/sandbox/runsc"
)

// ExitFailure is the exit code for a failure of the sandbox itself, as env(1)
// and Docker have it.
const ExitFailure = 125

const exitUsage = 2

// Config describes a run.
type Config struct {
	// Command is the program and its arguments.
	Command []string
	// TCP is the text form of the stack's settings.
	TCP string
	// Netns names a network namespace. If empty, the run makes a private one.
	Netns string
	// WireGuard names a wg-quick file. The sandbox's only network is then that
	// tunnel, and the run needs no root.
	WireGuard string
	// ReadTunnel reads that file. Its settings replace TCP.
	ReadTunnel func() (agent.Tunnel, error)
	// Link, unless nil, takes the place of Netns and WireGuard.
	Link     *Link
	Publish  []Published
	Control  string
	Writable []string
	// Sockets are the host's Unix sockets that the program may connect to.
	Sockets []string
	// User is USER[:GROUP]. If empty, the program runs as the launcher's.
	User string
	// Watch reports the moves of the launcher's network namespace to the sandbox.
	Watch bool
	// WaitAll waits for the processes that the program leaves behind, in place of ending them.
	WaitAll bool
	// Metrics, unless nil, is where Prometheus scrapes the sandbox.
	Metrics net.Listener

	// account is nil for root, unless User names it.
	account *account
	// tunnel is nil if WireGuard is empty.
	tunnel  *wireGuard
	sockets hostSockets
}

// Run runs the program on the process's own streams and signals, and returns
// the exit code to end with. That code is valid with an error too.
func Run(ctx context.Context, config Config, say func(line string)) (exitCode int, err error) {
	program, exitCode, err := findProgram(config.Command)
	if err != nil {
		return exitCode, err
	}
	config.Writable, err = resolveWritable(config.Writable)
	if err != nil {
		return ExitFailure, err
	}
	program.Env = withWritableTempDir(program.Env, config.Writable)
	if config.User != "" {
		config.account, err = findAccount(config.User)
		if err != nil {
			return ExitFailure, err
		}
		program.Env = config.account.environment(program.Env)
		program.InDir = fitsSpec(program.Dir)
	}
	if config.WireGuard != "" {
		if exitCode, err := config.useTunnel(&program); err != nil {
			return exitCode, err
		}
	} else if os.Geteuid() != 0 {
		if config.Link == nil {
			return ExitFailure, errors.New("a sandbox needs root to join the host's network: run this with sudo, or give it a tunnel with --wireguard FILE, which needs no root")
		}
		err = config.useOwnAccount(&program)
		if err != nil {
			return ExitFailure, err
		}
	}
	defer config.sockets.close()
	for _, path := range config.Sockets {
		if err := config.sockets.add(path); err != nil {
			return ExitFailure, err
		}
	}
	binary, err := runsc.Find(ctx, say)
	if err != nil {
		return ExitFailure, err
	}
	exitCode, err = config.run(binary, program, say)
	if errors.As(err, new(usageError)) {
		return exitUsage, err
	} else if err != nil {
		return ExitFailure, err
	}
	return exitCode, nil
}

// useTunnel checks that --wireguard can work. It comes before the build of the runtime, which takes minutes.
func (c *Config) useTunnel(program *guest.Program) (exitCode int, err error) {
	switch rootless := os.Geteuid() != 0; {
	case c.Netns != "":
		return exitUsage, errors.New("--netns and --wireguard each give the sandbox its network: drop one")
	case rootless && c.User != "":
		return exitUsage, errors.New("only root can run a program as another user: drop --user, and the program runs as you")
	case rootless:
		err = c.useOwnAccount(program)
		if err != nil {
			return ExitFailure, err
		}
	}
	shared, err := c.ReadTunnel()
	if err == nil {
		c.TCP = shared.Settings
		c.tunnel, err = newWireGuard(c.WireGuard, shared)
	}
	if err != nil {
		return ExitFailure, err
	}
	err = CheckNamespaces()
	if err != nil {
		return ExitFailure, fmt.Errorf("%w, and a sandbox needs them: without one, run 'uto-stack serve --link wireguard:%s --socks 1080', and point the program at that SOCKS proxy", err, c.WireGuard)
	}
	return 0, nil
}

func (c *Config) useOwnAccount(program *guest.Program) (err error) {
	c.account, err = ownAccount()
	program.InDir = fitsSpec(program.Dir)
	return err
}

func (c Config) run(binary string, program guest.Program, say func(string)) (exitCode int, err error) {
	signals := catchSignals() // from here on there is something to clean up
	defer signal.Stop(signals)
	var (
		r *record
		n network
	)
	defer n.close()
	withState, newRecord := withState, newSharedRecord
	isolated := c.tunnel != nil || c.Link != nil
	if isolated { // the run shares nothing with others
		withState, newRecord = func(f func() error) error { return f() }, newPrivateRecord
	}
	defer func() {
		if r == nil {
			return
		}
		if err := withState(r.undo); err != nil {
			say(fmt.Sprintf("warning: cleaning up: %v", err))
		}
	}()
	if err := withState(func() (err error) {
		r, err = newRecord(say)
		if err != nil {
			return err
		}
		if err := r.startCleaner(); err != nil {
			return err
		}
		return c.prepare(r, &n, say)
	}); err != nil {
		return 0, err
	}
	if err := checkInterfaceLimits(c.TCP, n.path); err != nil {
		return 0, err
	}
	if r.Uplink != nil {
		for _, warning := range r.Uplink.Warnings {
			say("warning: " + warning)
		}
		defer r.Uplink.FollowFirewall(func(err error) { say(fmt.Sprintf("warning: following the host's firewall: %v", err)) })()
	}

	container := runsc.Container{Binary: binary, Root: r.path("runsc"), ID: r.id()}
	stopObserving, err := c.observe(container)
	if err != nil {
		return 0, err
	}
	defer stopObserving()
	stopPublishing, err := publish(c.Publish, container, say)
	if err != nil {
		return 0, err
	}
	defer stopPublishing()
	runtime, start := c.runtimeCommand(container), n.start
	if c.tunnel != nil {
		err = c.tunnel.open(container, runtime, signals)
		if c.tunnel.link != nil {
			defer func() {
				err = cmp.Or(c.tunnel.link.Err(), err)
				c.tunnel.link.Close()
			}()
		}
	} else if c.Link != nil {
		err = c.Link.open(container, runtime)
	}
	if err != nil {
		return 0, err
	}
	if isolated {
		start = func(cmd *exec.Cmd) error {
			inNamespaces(cmd, append([]string{r.dir}, cmd.Args...)...)
			return startWithTimerSlack(cmd)
		}
	} else if c.Watch {
		if c.Netns != "" {
			say(fmt.Sprintf("--watch watches the network namespace that this command runs in, not %q, whose routes the sandbox takes over", c.Netns))
		}
		defer reportMoves(container, say)()
	}
	end := &ending{sandbox: container, signals: signals, say: say, gaveUp: c.Link != nil}
	if c.tunnel != nil {
		end.tunnel = c.tunnel.link
	}
	defer end.report() // after the program's own output, when standard error is blocking again
	s, err := openStreams()
	if err != nil {
		return 0, err
	}
	defer func() { err = errors.Join(err, s.close()) }()
	if err := c.writeSpec(r.path("config.json"), &n, program, s.terminal != nil); err != nil {
		return 0, err
	}
	program.OnTerminal, program.WaitAll, end.terminal = s.onTerminal, c.WaitAll, s.terminal
	return launch(runtime, start, r, program, s, end)
}

func (c Config) prepare(r *record, n *network, say func(string)) (err error) {
	if c.Control != "" {
		if err := control.Vacate(c.Control); err != nil {
			return err
		}
		r.Control, err = filepath.Abs(c.Control)
		if err != nil {
			return err
		}
	}
	if c.tunnel != nil {
		if err := r.save(); err != nil {
			return err
		}
		return c.tunnel.prepare(r, n, say)
	}
	if c.Link != nil {
		return c.Link.prepare(r, n)
	}
	if c.Netns != "" {
		return n.borrow(r, c.Netns)
	}
	if err := n.connect(r, say); err != nil {
		return fmt.Errorf("%w; you can also prepare a namespace yourself, and name it with --netns", err)
	}
	return nil
}

// findProgram looks a command up as a shell does.
func findProgram(command []string) (p guest.Program, exitCode int, err error) {
	p = guest.Program{Args: command, Env: os.Environ(), Umask: unix.Umask(0o077)}
	unix.Umask(p.Umask)
	p.Path, err = exec.LookPath(command[0])
	switch {
	case errors.Is(err, exec.ErrNotFound), errors.Is(err, fs.ErrNotExist):
		return p, guest.ExitNotFound, fmt.Errorf("command %q is not found: check its name and PATH", command[0])
	case err != nil && !errors.Is(err, exec.ErrDot):
		return p, guest.ExitCannotRun, fmt.Errorf("%q is not executable: name a program, or allow it with chmod +x", command[0])
	}
	p.Dir, err = os.Getwd()
	if err != nil {
		return p, ExitFailure, fmt.Errorf("%w: change to a directory that exists", err)
	}
	return p, 0, nil
}
