// Package process holds what all the patched stacks of a process share: the defaults from the
// environment or the program, the list of open stacks, the watcher, the log and the control socket.
//
// It is exported for the patched gVisor. Programs use package stack.
package process

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/uto-stack/uto-stack/fork/bridge"
)

const variable = "UTO_STACK"

var (
	ignored atomic.Bool
	// programText is what SetDefaults was last given.
	programText atomic.Value
	// said holds each line that is printed only once.
	said sync.Map
)

// IgnoreEnvironment is for a program that has its own source of settings.
func IgnoreEnvironment() { ignored.Store(true) }

// SetDefaults gives the text that stands in for an unset UTO_STACK.
func SetDefaults(text string) error {
	_, err := parseDefaults(text)
	if err == nil {
		programText.Store(text)
	}
	return err
}

// defaults are what UTO_STACK or the program's text gives each new stack.
type defaults struct {
	bridge.Config
	// isForced says that CongestionControl overrides the program's choice.
	isForced bool

	watch, log bool
	control    string
	// onlyAdds is set if the text has only log, control and force-cc.
	onlyAdds        bool
	fromEnvironment bool
}

// readDefaults reads UTO_STACK, or else the program's text. As gVisor's
// constructor cannot fail, a bad UTO_STACK gets one line on standard error.
func readDefaults() *defaults {
	text, _ := programText.Load().(string)
	programs, _ := parseDefaults(text) // SetDefaults has checked it.
	text = trim(os.Getenv(variable))
	if text == "" || ignored.Load() {
		return programs
	}
	users, err := parseDefaults(text)
	switch {
	case err != nil:
		warnOnce("%s is ignored: %v", variable, err)
		return programs
	case users == nil:
		return nil
	case users.onlyAdds && programs != nil:
		// To look at a program, or to change its controller, must not take its other settings away.
		if users.isForced {
			programs.isForced, programs.CongestionControl = true, users.CongestionControl
		}
		programs.log, programs.control = programs.log || users.log, cmp.Or(users.control, programs.control)
		return programs
	}
	users.fromEnvironment = true
	return users
}

// parseDefaults returns nil if the text asks for nothing.
func parseDefaults(text string) (_ *defaults, err error) {
	text = trim(text)
	if text == "" || text == "off" {
		return nil, nil
	}
	d := &defaults{onlyAdds: true}
	var settings, forced []string
	for item := range strings.SplitSeq(text, ",") {
		item = strings.TrimSpace(item)
		name, value, _ := strings.Cut(item, "=")
		d.onlyAdds = d.onlyAdds && (item == "log" || name == "control" || name == "force-cc" || item == "")
		switch {
		case item == "on":
		case item == "off":
			return nil, errors.New(`"off" allows no other word: give it alone, or drop it`)
		case item == "watch":
			d.watch = true
		case item == "log":
			d.log = true
		case name == "control" && value == "":
			return nil, errors.New(`"control" needs a value: write control=PATH`)
		case name == "control":
			d.control = value
		case name == "force-cc":
			d.isForced, forced = true, []string{strings.TrimPrefix(item, "force-")}
		default:
			settings = append(settings, item)
		}
	}
	d.Config, err = bridge.ParseConfig(strings.Join(append(settings, forced...), ","))
	if err != nil {
		return nil, fmt.Errorf("%w (it also takes on, watch, log, control=PATH and force-cc=NAME, or off alone)", err)
	}
	return d, nil
}

func trim(text string) string { return strings.TrimSpace(strings.TrimPrefix(text, "\ufeff")) }
