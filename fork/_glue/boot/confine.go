package boot

import (
	"fmt"

	"gvisor.dev/gvisor/pkg/sentry/fsimpl/gofer"
	"gvisor.dev/gvisor/runsc/config"
)

func confineFiles(conf *config.Config) error {
	gofer.Confined = conf.UTOConfine
	if conf.UTOOwner == "" {
		return nil
	}
	gofer.Owner = new(gofer.HostUser)
	if _, err := fmt.Sscanf(conf.UTOOwner, "%d:%d", &gofer.Owner.UID, &gofer.Owner.GID); err != nil {
		return fmt.Errorf("--uto-owner %q: write UID:GID", conf.UTOOwner)
	}
	return nil
}
