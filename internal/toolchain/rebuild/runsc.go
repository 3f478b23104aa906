package rebuild

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"syscall"
	"time"

	"github.com/uto-stack/uto-stack/internal/cache"
)

const progressInterval = 15 * time.Second

// Runsc returns the path of uto-runsc in the cache. If it is not there, Runsc
// builds it from the running program's source and reports its progress.
func Runsc(ctx context.Context, progress func(line string)) (string, error) {
	info, ok := debug.ReadBuildInfo()
	if !ok {
		return "", errors.New("the program has no build information")
	}
	b := build{
		module: info.Main, name: "uto-runsc", pkg: modulePath + "/cmd/uto-runsc",
		args: []string{"build", "-trimpath", "-mod=readonly", "-buildvcs=false", "-tags=runsc"},
		env:  []string{"CGO_ENABLED=0", "GOOS=" + runtime.GOOS, "GOARCH=" + runtime.GOARCH},
	}
	ctx, stop := signal.NotifyContext(ctx, os.Interrupt, syscall.SIGTERM)
	defer stop()
	source, key, err := b.locate(ctx)
	if err != nil {
		return "", err
	}
	dir, err := cache.Dir("bin", key, func(draft string) error {
		progress("building uto-runsc once, which takes a few minutes")
		built := make(chan error)
		go func() { built <- b.run(ctx, source, filepath.Join(draft, b.name)) }()
		for began := time.Now(); ; {
			select {
			case err := <-built:
				return err
			case <-time.After(progressInterval):
				progress(fmt.Sprintf("building uto-runsc: %v so far", time.Since(began).Round(time.Second)))
			}
		}
	})
	return filepath.Join(dir, b.name), err
}
