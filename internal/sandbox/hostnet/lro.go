package hostnet

import (
	"errors"
	"fmt"

	"github.com/safchain/ethtool"
	"golang.org/x/sys/unix"
)

// Linux turns off large receive offload on an interface that begins to forward
// IPv4 or IPv6, and never turns it on again.
const lroFeature = "rx-lro"

// withLRO returns those of the interfaces that are set to use it.
func withLRO(devices []string) (found []string) {
	tool, err := ethtool.NewEthtool()
	if err != nil {
		return nil
	}
	defer tool.Close()
	for _, device := range devices {
		if features, _ := tool.FeaturesWithState(device); features[lroFeature].Requested { // an interface may have gone
			found = append(found, device)
		}
	}
	return found
}

func enableLRO(devices []string) error {
	if len(devices) == 0 {
		return nil
	}
	tool, err := ethtool.NewEthtool()
	if err != nil {
		return err
	}
	defer tool.Close()
	var errs []error
	for _, device := range devices {
		if readSetting(ipv4.parameter(device, "forwarding")).Value == "1" {
			continue // for another program, whose packets LRO would make too large to forward
		}
		if err := tool.Change(device, map[string]bool{lroFeature: true}); err != nil && !errors.Is(err, unix.ENODEV) {
			errs = append(errs, fmt.Errorf("cannot turn LRO on again for %s: %w", device, err))
		}
	}
	return errors.Join(errs...)
}
