//go:build !linux

package tunnel

import (
	"io"
	"time"

	"github.com/uto-stack/uto-stack/internal/tunnel/wgconf"
)

// realHost is told of no changes here. The tunnel checks the route when a peer is silent, and at each refresh.
func realHost() host { return host{resolve: resolve, asleep: asleep} }

// asleep compares the date with Go's monotonic clock, which stops during a sleep. A step
// of the date looks the same, and costs only a handshake.
func asleep() time.Duration {
	now := time.Now()
	return now.Round(0).Sub(processStart.Round(0)) - now.Sub(processStart)
}

func spareBattery() {}

// claimKey claims nothing, as only Linux has names that end with their process.
func claimKey(wgconf.Key) (io.Closer, error) { return io.NopCloser(nil), nil }
