package sandbox

import (
	"fmt"
	"maps"
	"net"
	"slices"
	"strings"

	"github.com/uto-stack/uto-stack/fork/bridge"
	"github.com/uto-stack/uto-stack/internal/netns"
)

// A usageError is a mistake in the command line that only the set-up shows.
type usageError struct{ error }

// checkInterfaceLimits refuses a limit that would never apply, as the sandbox
// in the network namespace at path has no interface of its name.
func checkInterfaceLimits(settings, path string) error {
	config, err := bridge.ParseConfig(settings)
	if err != nil || len(config.UTOPolicy.InterfaceMax) == 0 {
		return err
	}
	inside, err := netns.Enter(path)
	if err != nil {
		return err
	}
	defer inside.Close()
	var interfaces []net.Interface
	if err := inside.Do(func() (err error) { interfaces, err = net.Interfaces(); return err }); err != nil {
		return err
	}
	var names []string
	for _, i := range interfaces {
		if i.Flags&net.FlagUp != 0 && i.Flags&net.FlagLoopback == 0 { // runsc skips one that is down
			names = append(names, i.Name)
		}
	}
	names = append(names, "lo")
	for _, name := range slices.Sorted(maps.Keys(config.UTOPolicy.InterfaceMax)) {
		if !slices.Contains(names, name) {
			return usageError{fmt.Errorf("--uto-interface-max names %q, but the sandbox's interfaces are %s: write %s=DURATION",
				name, strings.Join(names, ", "), names[0])}
		}
	}
	return nil
}
