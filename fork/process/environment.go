// Package process holds what all the patched stacks of a process share: the
// defaults in the environment, the list of open stacks, and the watcher.
//
// It is exported for the patched gVisor. Programs use package stack.
package process

import (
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
	// refused has each bad text that has been complained of.
	refused sync.Map
)

// Defaults are what the environment asks of a new stack.
type Defaults struct {
	bridge.Config
	// Watch asks for the host's moves to be reported while the stack is open.
	Watch bool
}

// IgnoreEnvironment is for a program that has its own source of settings.
func IgnoreEnvironment() { ignored.Store(true) }

// Environment reads UTO_STACK, and reports whether it asks for anything. As
// gVisor's constructor cannot fail, bad text gets one line on standard error.
func Environment() (Defaults, bool) {
	text := strings.TrimSpace(strings.TrimPrefix(os.Getenv(variable), "\ufeff"))
	if text == "" || ignored.Load() {
		return Defaults{}, false
	}
	defaults, err := parse(text)
	if err != nil {
		if _, again := refused.LoadOrStore(text, nil); !again {
			warn("%s is ignored: %v", variable, err)
		}
	}
	return defaults, err == nil
}

// parse reads the text form of [bridge.Config], with the words "on" and "watch".
func parse(text string) (defaults Defaults, err error) {
	var settings []string
	for item := range strings.SplitSeq(text, ",") {
		switch strings.TrimSpace(item) {
		case "on":
		case "watch":
			defaults.Watch = true
		default:
			settings = append(settings, item)
		}
	}
	if defaults.Config, err = bridge.ParseConfig(strings.Join(settings, ",")); err != nil {
		return Defaults{}, fmt.Errorf("%w (it also takes the words on and watch)", err)
	}
	return defaults, nil
}

func warn(format string, args ...any) {
	fmt.Fprintln(os.Stderr, "uto-stack:", strings.ReplaceAll(fmt.Sprintf(format, args...), "\n", "; "))
}
