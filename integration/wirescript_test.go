//go:build integration

package integration

import (
	"sync"
	"testing"

	"github.com/uto-stack/uto-stack/internal/checks/wirescript"
)

func TestWireScriptsOnLinux(t *testing.T) {
	scripts, err := wirescript.All()
	check(t, err)
	// A script mostly waits, so more run at once than t.Parallel would allow.
	running := make(chan struct{}, 16)
	var all sync.WaitGroup
	for _, script := range scripts {
		running <- struct{}{}
		all.Go(func() {
			defer func() { <-running }()
			t.Run(script.Name, func(t *testing.T) { check(t, script.RunOnLinux()) })
		})
	}
	all.Wait()
}
