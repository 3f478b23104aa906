// Package ssh is `uto-stack ssh`. It runs the user's ssh with this program as the ProxyCommand. That proxy logs
// in once by itself, to start the server's end and exchange keys, and then carries ssh's connection through the tunnel.
package ssh

import (
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"strings"
	"time"

	"github.com/uto-stack/uto-stack/internal/agent"
	"github.com/uto-stack/uto-stack/internal/tunnel/wgconf"
)

// ProxyCommand is the argument that makes the program ssh's proxy.
const ProxyCommand = "ssh-proxy"

// planVariable holds the plan, so that no argument of the user's passes through a shell. It has no key.
const planVariable = "UTO_STACK_SSH"

// answerPatience allows for TCP's turn, and for a few losses on a long path.
const answerPatience = 10 * time.Second

// Options are those of `uto-stack ssh` itself.
type Options struct {
	// Server is the path of uto-stack on the server, or empty for the usual places.
	Server string
	Ports  PortRange
	// Settings is the text form of those for TCP, at both ends.
	Settings   string
	AvoidLinks []string
	NoNotice   bool
}

// A plan is what the proxy and the askpass program get from the command.
type plan struct {
	Options
	Program string
	Args    []string
	Config  map[string]string
	// Answers names the proxy's socket for the askpass program. Askpass and AskpassRequire are the user's own variables.
	Answers, Askpass, AskpassRequire string
}

// Run gives the process over to ssh, or on Windows waits for it. It returns ssh's exit code.
func Run(options Options, args []string) (exitCode int, err error) {
	program, err := exec.LookPath("ssh")
	if err != nil {
		return 0, errors.New("there is no ssh on PATH: install OpenSSH's client")
	}
	parsed := parseArguments(args)
	if parsed.longOption != "" {
		return 0, fmt.Errorf("%q stands among ssh's arguments: put the flags of uto-stack first, directly after 'uto-stack ssh'", parsed.longOption)
	}
	if parsed.destination == "" {
		return become(program, args, os.Environ()) // ssh prints its version, or its usage
	}
	self, err := os.Executable()
	if err != nil {
		return 0, err
	}
	config, err := readConfig(program, parsed)
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		return exit.ExitCode(), nil // ssh has said what is wrong.
	} else if err != nil {
		return 0, err
	}
	text, err := json.Marshal(plan{options, program, args, config, "answers-" + rand.Text(), os.Getenv("SSH_ASKPASS"), os.Getenv("SSH_ASKPASS_REQUIRE")})
	if err != nil {
		return 0, err
	}
	// Environ keeps the last value of each variable.
	env := (&exec.Cmd{Env: append(os.Environ(), planVariable+"="+string(text), "SSH_ASKPASS="+self, "SSH_ASKPASS_REQUIRE=force")}).Environ()
	// ssh expands % in the command.
	return become(program, parsed.forSession(config, strings.ReplaceAll(quoteProgram(self), "%", "%%")+" "+ProxyCommand), env)
}

func readPlan() (p plan, ok bool) {
	return p, json.Unmarshal([]byte(os.Getenv(planVariable)), &p) == nil
}

// Proxy is the body of [ProxyCommand]. The notice of an outage goes to terminal, unless that is nil.
func Proxy(in io.Reader, out io.WriteCloser, terminal *os.File) error {
	p, ok := readPlan()
	if !ok {
		return errors.New("only 'uto-stack ssh' starts this command: run that")
	}
	answers, err := keepAnswers(p.Answers)
	if err != nil {
		return err
	}
	defer answers.close()
	args, private := parseArguments(p.Args), wgconf.NewPrivateKey()
	o := offer{PublicKey: private.Public(), PresharedKey: wgconf.RandomKey(), Ports: p.Ports, Settings: p.Settings}
	host, r, err := p.logIn(args, o)
	if err != nil {
		return err
	}
	answers.replay()
	if p.NoNotice {
		terminal = nil
	}
	file := laptopFile(private, o, host, r)
	file.AvoidLinks = p.AvoidLinks
	// The tunnel's own warnings speak of files.
	t := agent.Tunnel{Name: "ssh " + args.destination, File: file, Settings: p.Settings, Terminal: terminal, Say: func(string) {}}
	err = t.Connect(serverAddress.Addr().String(), sshPort, answerPatience, in, out)
	if errors.Is(err, agent.ErrNoAnswer) {
		return fmt.Errorf("the login worked, but %s does not answer on UDP or TCP port %d: allow ports %v through its firewall, or name an open one with --port. "+
			"A server that only a jump host reaches needs a gateway, and 'uto-stack connect'", host, r.Port, p.Ports)
	}
	return err
}

// Quote quotes text for a POSIX shell.
func Quote(text string) string { return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'" }
