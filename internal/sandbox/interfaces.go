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
	names, err := interfacesIn(path)
	if err != nil {
		return err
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

// interfacesIn leaves out the loopback. Only a sandbox behind a tunnel has no path.
func interfacesIn(path string) (names []string, err error) {
	if path == "" {
		return []string{tunnelInterface}, nil
	}
	inside, err := netns.Enter(path)
	if err != nil {
		return nil, err
	}
	defer inside.Close()
	var interfaces []net.Interface
	if err := inside.Do(func() (err error) { interfaces, err = net.Interfaces(); return err }); err != nil {
		return nil, err
	}
	for _, i := range interfaces {
		if i.Flags&net.FlagUp != 0 && i.Flags&net.FlagLoopback == 0 { // runsc skips one that is down
			names = append(names, i.Name)
		}
	}
	return names, nil
}
