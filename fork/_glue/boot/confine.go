package boot

import (
	"gvisor.dev/gvisor/pkg/sentry/fsimpl/gofer"
	"gvisor.dev/gvisor/runsc/config"
)

func confineFiles(conf *config.Config) { gofer.Confined = conf.UTOConfine }
