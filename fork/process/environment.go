// Package process holds what all the patched stacks of a process share: the
// defaults from the environment or the program, the list of open stacks, and the watcher.
//
// It is exported for the patched gVisor. Programs use package stack.
package process

import (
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
	// warned holds each bad text, so that it gets only one warning.
	warned sync.Map
)

// IgnoreEnvironment is for a program that has its own source of settings.
func IgnoreEnvironment() { ignored.Store(true) }

// SetDefaults gives the text that stands in for an unset UTO_STACK.
func SetDefaults(text string) error {
	_, _, err := parseDefaults(text)
	if err == nil {
		programText.Store(text)
	}
	return err
}

// readDefaults reads UTO_STACK, or else the program's text. As gVisor's
// constructor cannot fail, a bad UTO_STACK gets one line on standard error.
func readDefaults() (defaults *bridge.Config, watched bool) {
	if text := trim(os.Getenv(variable)); text != "" && !ignored.Load() {
		defaults, watched, err := parseDefaults(text)
		if err == nil {
			return defaults, watched
		}
		if _, again := warned.LoadOrStore(text, nil); !again {
			warn("%s is ignored: %v", variable, err)
		}
	}
	text, _ := programText.Load().(string)
	defaults, watched, _ = parseDefaults(text) // SetDefaults has checked it.
	return defaults, watched
}

// parseDefaults returns nil defaults if the text asks for nothing.
func parseDefaults(text string) (defaults *bridge.Config, watched bool, err error) {
	text = trim(text)
	if text == "" || text == "off" {
		return nil, false, nil
	}
	var settings []string
	for item := range strings.SplitSeq(text, ",") {
		switch strings.TrimSpace(item) {
		case "on":
		case "off":
			return nil, false, errors.New(`"off" allows no other word: give it alone, or drop it`)
		case "watch":
			watched = true
		default:
			settings = append(settings, item)
		}
	}
	config, err := bridge.ParseConfig(strings.Join(settings, ","))
	if err != nil {
		return nil, false, fmt.Errorf("%w (it also takes the words on and watch, or off alone)", err)
	}
	return &config, watched, nil
}

func trim(text string) string { return strings.TrimSpace(strings.TrimPrefix(text, "\ufeff")) }

func warn(format string, args ...any) {
	fmt.Fprintln(os.Stderr, "uto-stack:", strings.ReplaceAll(fmt.Sprintf(format, args...), "\n", "; "))
}
