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
	// warned holds each bad text, so that it gets only one warning.
	warned sync.Map
)

// IgnoreEnvironment is for a program that has its own source of settings.
func IgnoreEnvironment() { ignored.Store(true) }

// readEnvironment reads UTO_STACK. The defaults are nil if it asks for nothing. As
// gVisor's constructor cannot fail, bad text gets one line on standard error.
func readEnvironment() (defaults *bridge.Config, watched bool) {
	text := strings.TrimSpace(strings.TrimPrefix(os.Getenv(variable), "\ufeff"))
	if text == "" || ignored.Load() {
		return nil, false
	}
	var settings []string
	for item := range strings.SplitSeq(text, ",") {
		switch strings.TrimSpace(item) {
		case "on":
		case "watch":
			watched = true
		default:
			settings = append(settings, item)
		}
	}
	config, err := bridge.ParseConfig(strings.Join(settings, ","))
	if err != nil {
		if _, again := warned.LoadOrStore(text, nil); !again {
			warn("%s is ignored: %v (it also takes the words on and watch)", variable, err)
		}
		return nil, false
	}
	return &config, watched
}

func warn(format string, args ...any) {
	fmt.Fprintln(os.Stderr, "uto-stack:", strings.ReplaceAll(fmt.Sprintf(format, args...), "\n", "; "))
}
