package ssh

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strings"
	"time"
)

// Exit codes of ssh itself, of a shell that finds no such command or cannot run it, and of uto-stack for an unknown command.
const exitSSH, exitNotFound, exitCannotRun, exitUsage = 255, 127, 126, 2

// serverScript adds the places for a user's own programs, which a shell adds only at an interactive login.
// It runs in sh, as the user's shell may have another syntax.
const serverScript = `PATH="$PATH:$HOME/.local/bin:$HOME/bin:$HOME/go/bin" exec "$0" ` + ServerCommand

// logIn starts the server's end, and returns the server's name as ssh has it.
func (p plan) logIn(args arguments, o offer) (host string, r reply, err error) {
	host = p.Config["hostname"]
	server := "uto-stack"
	if p.Server != "" {
		server = strings.TrimPrefix(p.Server, "~/") // The command starts in the user's home.
		if server != p.Server {
			server = "./" + server
		}
	}
	line, err := json.Marshal(o)
	if err != nil {
		return host, r, err
	}
	login := exec.Command(p.Program, args.forLogin(p.Config, "sh -c "+Quote(serverScript)+" "+Quote(server))...)
	// A proxy of the user's may outlive the login, and keep the pipe open.
	login.Stdin, login.Stderr, login.WaitDelay = bytes.NewReader(append(line, '\n')), os.Stderr, time.Second
	output, err := login.Output()
	if _, text, found := bytes.Cut(output, []byte(replyPrefix)); found && json.NewDecoder(bytes.NewReader(text)).Decode(&r) == nil {
		if r.Failure != "" {
			return host, r, fmt.Errorf("on %s: %s", host, r.Failure)
		}
		return host, r, nil
	}
	switch login.ProcessState.ExitCode() {
	case exitSSH:
		err = fmt.Errorf("ssh could not log in to %s: see its message above", args.destination)
	case exitNotFound, exitCannotRun:
		err = fmt.Errorf("uto-stack is missing on %s: install it there, on PATH or in ~/.local/bin, or name it with --server PATH", host)
	case exitUsage:
		err = fmt.Errorf("uto-stack on %s is too old for this: install this version there", host)
	default:
		err = fmt.Errorf("uto-stack did not start on %s (%w): check that 'ssh %s uto-stack version' works", host, cmp.Or(err, errors.New("no reply")), args.destination)
	}
	return host, r, err
}

// readConfig returns those of ssh's settings for the destination that matter here.
func readConfig(program string, args arguments) (map[string]string, error) {
	cmd := exec.Command(program, slices.Concat([]string{"-G", "-T", "-N"}, args.optionsWithout(shapeSession), []string{"--", args.destination})...)
	cmd.Stderr = os.Stderr
	output, err := cmd.Output()
	if err != nil {
		return nil, err
	}
	config := map[string]string{}
	for line := range strings.Lines(string(output)) {
		name, value, _ := strings.Cut(strings.TrimSpace(line), " ")
		if slices.Contains([]string{"hostname", "sessiontype", "canonicalizehostname", "proxycommand", "proxyjump"}, name) {
			config[name] = value
		}
	}
	return config, nil
}
